"""A sheet as LaTeX, which needs only amsmath and amssymb."""

from __future__ import annotations

import re
from collections.abc import Iterator

from bilevel_models.common.latex import escaped
from bilevel_models.display.equations.notation import Line, Mark, Marks, Notation, typeset
from bilevel_models.display.equations.plain import broken
from bilevel_models.display.equations.signs import SIGNS

_PREAMBLE = r"""\documentclass[fleqn]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,amssymb}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\mathindent}{1em}
\begin{document}
\raggedright
"""
# In widths of a digit. TeX holds a whole `align` in memory, so a long one is cut up.
_ROOM, _MOST_LINES, _SCRIPT = 84, 60, 0.8
_SIGN_WIDTHS = {"times": 0.4, "comma": 1, "forall": 1.2, "min": 4.5, "max": 4.5, "binary": 7.5, "real": 4, "integer": 4}
_SIGN_WIDTHS |= {"perp": 4, "implies": 4.5, "dual": 1.3, "active": 1.3, "value": 1.3} | dict.fromkeys("()[]", 0.8)


def as_latex(notation: Notation, is_document: bool) -> str:
    blocks = [rf"\section*{{{escaped(notation.title)}}}" + "\n" + escaped(notation.summary)]
    for title, notes, equations in notation.sections:
        heading = [rf"\subsection*{{{escaped(title)}}}", *map(escaped, notes)]
        rows = [row for line in equations for row in _rows(line)]
        chunks = (" \\\\\n".join(rows[k : k + _MOST_LINES]) for k in range(0, len(rows), _MOST_LINES))
        blocks.append("\n".join([*heading, *(f"\\begin{{align*}}\n{chunk}\n\\end{{align*}}" for chunk in chunks)]))
    if notation.legend:
        blocks.append(r"\subsection*{Where}")
        blocks += [rf"${_written(marks)}$\quad {escaped(about)}" for marks, about in notation.legend]
    body = "\n\n".join(blocks) + "\n"
    return f"{_PREAMBLE}\n{body}\n\\end{{document}}\n" if is_document else body


def _rows(line: Line) -> Iterator[str]:
    """The name stands at the right of the last row, or else on a row of its own."""
    gap, name = Mark("gap", "    "), Mark("word", f"  ({line.name})" * bool(line.name))
    pieces = line.pieces + [(gap, *line.quantifier)] * bool(line.quantifier)
    if _width(pieces[-1] + (name,)) <= _ROOM:
        rows = broken([*pieces[:-1], pieces[-1] + (name,)], _width, _ROOM)
    else:
        rows = broken([*pieces, (name,)], _width, _ROOM)
    rows[-1] = rows[-1][:-1]
    for k, row in enumerate(rows):
        tag = rf" \tag{{{escaped(line.name)}}}" if line.name and k == len(rows) - 1 else ""
        yield ("& " if not k else r"& \qquad {} ") + _written(row[1:] if row[:1] == (gap,) else row) + tag


def _width(marks: Marks, is_script: bool = False) -> float:
    """An estimate that errs on the wide side."""
    total = 0.0
    for mark in marks:
        below = [_SCRIPT * _width(part, True) for part in mark.below]
        if (mark.kind, mark.text) == ("sign", "sum"):
            total += max(3, *below) + 1
            continue
        if mark.kind == "sign":
            total += min(_SIGN_WIDTHS.get(mark.text, 2.7), 1.7 if is_script else 9)
        else:
            total += sum(
                1.7 if c.isupper() or c in "mw%&#@" else 1 if c.isascii() else len(escaped(c)) for c in mark.text
            )
        total += max(sum(below) + len(below) / 2, _SCRIPT * _width(mark.above, True))
    return total


def _written(marks: Marks) -> str:
    return " ".join(map(_mark, map(typeset, marks)))


def _mark(mark: Mark) -> str:
    below, text = [_written(marks) for marks in mark.below], mark.text
    if mark.kind == "gap":
        return r"\qquad"
    if mark.kind == "sign":
        text = SIGNS[text].latex
        if mark.text == "sum" and below[1:]:
            below = [r"\substack{" + r" \\ ".join(f"{{{row}}}" for row in below) + "}"]
    elif mark.kind == "number":
        text = re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot 10^{\1\2}", text)
    elif mark.kind in ("letter", "set"):
        letter, number, primes = re.findall(r"(\w)(\d*)('*)", text)[0]
        text = (rf"\mathcal{{{letter}}}" if mark.kind == "set" else letter) + f"_{{{number}}}" * bool(number) + primes
    elif mark.kind == "label":
        text = rf"\text{{`{escaped(text)}'}}"
    elif not (mark.kind == "variable" and re.fullmatch("[A-Za-z]", text)):
        text = rf"\{'textit' if mark.kind == 'variable' else 'text'}{{{escaped(text)}}}"
    return text + f"_{{{','.join(below)}}}" * bool(below) + f"^{{{_written(mark.above)}}}" * bool(mark.above)
