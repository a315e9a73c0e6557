"""A sheet as HTML with MathML, which browsers draw themselves: no script, and no network."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element

from bilevel_models.display.equations.notation import Line, Mark, Marks, Notation, joined, typeset
from bilevel_models.display.equations.signs import SIGNS
from bilevel_models.display.markup import tag, text

_ROW = "display:flex;justify-content:space-between;align-items:baseline;gap:2em;margin:.45em 0"
_HANGING = "padding-left:3em;text-indent:-2em;line-height:1.9;min-width:0"


def as_html(notation: Notation) -> Element:
    parts = [text("p", notation.summary)]
    for title, notes, lines in notation.sections:
        parts += [_heading(title), *(text("p", note) for note in notes), *map(_line, lines)]
    if notation.legend:
        entries = (tag("div", _math(marks), text("span", f"\N{EM SPACE}{about}")) for marks, about in notation.legend)
        parts += [_heading("Where"), tag("div", *entries, style="padding-left:1em;margin-bottom:1em")]
    return tag("div", *parts, class_="equations")


def _heading(title: str) -> Element:
    return tag("p", text("strong", title), style="margin:.9em 0 .3em")


def _line(line: Line) -> Element:
    """Each piece is a formula of its own, so that the browser breaks lines between them."""
    pieces = [_math(piece, is_continued=k > 0) for k, piece in enumerate(line.pieces)]
    if line.quantifier:
        pieces.append(_math(line.quantifier))
        pieces[-1].set("style", "margin-left:1.5em")
    return tag("div", tag("div", *pieces, style=_HANGING), text("span", f"({line.name})" * bool(line.name)), style=_ROW)


def _math(marks: Marks, is_continued: bool = False) -> Element:
    # An empty operand in front keeps a leading sign binary.
    math = tag("math", *[tag("mrow")] * is_continued, *map(_mark, marks), displaystyle="true")
    for element in math.iter():
        element.tail = None
    math.tail = "\N{ZERO WIDTH SPACE}"
    return math


def _row(marks: Marks) -> Element:
    return tag("mrow", *map(_mark, marks))


def _mark(mark: Mark) -> Element:
    base = _base(mark := typeset(mark))
    if (mark.kind, mark.text) == ("sign", "sum"):
        for row in mark.below:
            base = tag("munder", base, _row(row))
        return base
    scripts = [_row(part) for part in (joined(mark.below), mark.above) if part]
    return tag("m" + "sub" * bool(mark.below) + "sup" * bool(mark.above), base, *scripts) if scripts else base


def _base(mark: Mark) -> Element:
    if mark.kind == "sign":
        written = SIGNS[mark.text].unicode
        if mark.text == "times":
            return tag("mspace", width="0.2em")
        if mark.above or mark.text in ("min", "max", ","):
            return text("mi" if mark.above else "mtext", written.replace("\N{EN SPACE}", "\xa0\xa0"))
        if mark.text in ("real", "integer", "binary"):
            return tag("mrow", tag("mrow"), text("mo", written[0]), text("mtext", written[2:]))
        return text("mo", written, **({} if mark.text == "sum" else {"stretchy": "false"}))
    if mark.kind in ("letter", "set"):
        letter, number, primes = re.findall(r"(\w)(\d*)('*)", mark.text)[0]
        base = text("mi", letter + "\N{PRIME}" * len(primes), style="font-style:italic" * bool(primes))
        return tag("msub", base, text("mn", number)) if number else base
    if mark.kind == "variable":
        return text("mtext", mark.text, style="font-style:italic;font-family:serif")
    if mark.kind == "label":
        return text("mtext", f"'{mark.text}'")
    return text("mn" if mark.kind == "number" else "mtext", mark.text)
