"""A sheet as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable

from bilevel_models.display.equations.notation import Line, Mark, Marks, Notation
from bilevel_models.display.equations.signs import SIGNS

_WIDTH = 110


def as_text(notation: Notation) -> str:
    lines = [notation.title, *textwrap.wrap(notation.summary, _WIDTH)]
    for title, notes, equations in notation.sections:
        lines += ["", title]
        lines += [line for note in notes for line in _indented(note)]
        margin = max((len(line.name) for line in equations), default=0)
        lines += [text for line in equations for text in _line(line, margin)]
    legend = [line for marks, about in notation.legend for line in _indented(f"{_written(marks).strip()}: {about}")]
    return "\n".join(lines + ["", "Where", *legend] * bool(legend))


def broken(pieces: Iterable[Marks], width: Callable[[Marks], float], room: float) -> list[Marks]:
    """As many pieces on each line as fit."""
    lines: list[Marks] = []
    for piece in pieces:
        if lines and width(lines[-1] + piece) <= room:
            lines[-1] += piece
        else:
            lines.append(piece)
    return lines


def _indented(text: str) -> list[str]:
    return textwrap.wrap(text, _WIDTH, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def _line(line: Line, margin: int) -> list[str]:
    pieces = line.pieces
    if line.quantifier:
        pieces = [*pieces, (Mark("word", "   "), *line.quantifier, Mark("word", f"  ({line.count:,})"))]
    texts = [_written(marks).strip() for marks in broken(pieces, lambda m: len(_written(m)), _WIDTH - margin - 8)]
    heads = [f"{line.name:{margin}}  " if margin else "", *[" " * (margin + 6)] * (len(texts) - 1)]
    return [f"  {head}{text}" for head, text in zip(heads, texts, strict=True)]


def _written(marks: Marks) -> str:
    return "".join(map(_mark, marks))


def _mark(mark: Mark) -> str:
    below, above = [_written(marks) for marks in mark.below], _written(mark.above)
    if (mark.kind, mark.text) == ("sign", "sum"):
        return f"sum({': '.join([below[0], ', '.join(below[1:])] if below[1:] else below)}) "
    subscripts = f"[{','.join(below)}]" * bool(below)
    if mark.kind == "label":
        return f"'{mark.text}'"
    if mark.kind == "sign" and mark.text != ")":
        return SIGNS[mark.text].plain + f".{_name(above)}" * bool(above) + subscripts
    text = _name(mark.text) if mark.kind in ("variable", "data") else mark.text
    return text + subscripts + f"^{above}" * bool(above)


def _name(name: str) -> str:
    """Quoted where it could be read as arithmetic, like `Generator-p`."""
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"
