"""How each sign is written."""

from __future__ import annotations

from typing import NamedTuple


class Sign(NamedTuple):
    plain: str
    latex: str
    unicode: str


SIGNS = {
    "+": Sign(" + ", "+", "+"),
    "-": Sign(" - ", "-", "\N{MINUS SIGN}"),
    "negative": Sign("-", "-", "\N{MINUS SIGN}"),
    "times": Sign(" * ", r"\,", "\N{THIN SPACE}"),
    "ahead": Sign("+", "+", "+"),
    "back": Sign("-", "-", "\N{MINUS SIGN}"),
    "ahead round": Sign("++", r"\oplus", "⊕"),
    "back round": Sign("--", r"\ominus", "⊖"),
    "=": Sign(" = ", "=", "="),
    ":=": Sign(" := ", ":=", "≔"),
    "<=": Sign(" <= ", r"\le", "≤"),
    ">=": Sign(" >= ", r"\ge", "≥"),
    "!=": Sign(" != ", r"\ne", "≠"),
    "in": Sign(" in ", r"\in", "∈"),
    "perp": Sign(" _|_ ", r"\;\perp\;", "⟂"),
    "implies": Sign(" => ", r"\;\Rightarrow\;", "⇒"),
    "min": Sign("min ", r"\min\;", "min\N{EN SPACE}"),
    "max": Sign("max ", r"\max\;", "max\N{EN SPACE}"),
    "sum": Sign("sum", r"\sum", "∑"),
    "forall": Sign("for ", r"\forall", "∀"),
    "real": Sign(" free", r"\in\mathbb{R}", "∈ \N{DOUBLE-STRUCK CAPITAL R}"),
    "integer": Sign(" integer", r"\in\mathbb{Z}", "∈ \N{DOUBLE-STRUCK CAPITAL Z}"),
    "binary": Sign(" binary", r"\in\{0,1\}", "∈ {0, 1}"),
    "dual": Sign("dual", r"\lambda", "λ"),
    "active": Sign("active", r"\zeta", "ζ"),
    "value": Sign("value", r"\varphi", "φ"),
    "load": Sign("load", r"\ell", "\N{SCRIPT SMALL L}"),
    ",": Sign(",  ", r",\quad", ",\N{EM SPACE}"),
    "comma": Sign(", ", ",", ","),
    "colon": Sign(": ", ":", ":"),
    **{bracket: Sign(bracket, bracket, bracket) for bracket in "()[]"},
}
