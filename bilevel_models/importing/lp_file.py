"""Has SCIP read an LP file, and refuses what SCIP would skip or misread without a word."""

from __future__ import annotations

import re

from bilevel_models.common.errors import naming
from bilevel_models.instances.mibs.text import Text
from bilevel_models.solvers.readers import scip
from bilevel_models.solvers.readers.statement import Statement, refusal

_FLAGS = re.IGNORECASE | re.MULTILINE
_SENSE = r"(?:min|max)(?:imi[sz]e|imum)?"
_KEYWORD = rf"{_SENSE}|st\.?|s\.t\.|bounds?|gen(?:erals?)?|integers?|bin(?:ary|aries)?|semis?|sos|end"
# A whole word that is not the name of a row.
_WORD = r"(?<![^\s+*[:<>=-])({})(?![^\s+*^<>=\]-])(?![ \t]*:)"
_EXTRAS = {
    rf"{_SENSE}\s+multi-objectives": "several objectives",
    r"gen(eral)?\s+constr(aint)?s?|gencons": "general constraints",
    r"pwlobj|pwl": "piecewise linear terms",
    r"scenario\s+\S+": "several scenarios",
}
_AFTER_CONSTANT = r"[<>=][ \t]*[+-]?[ \t]*[0-9.]++(?:e[+-]?[0-9]+)?+[ \t]*+(?!->|[^\s:]+[ \t]*:)\S"
# In Gurobi's names, such as x[a,-1], SCIP would see operators. They pass as characters for private use.
_INDEX = re.compile(r"(?<=[\w)])\[[^][\s]+\]")
_HIDDEN = {ord(character): 0xE000 + ord(character) for character in "[]+-*^:<>="}
_SHOWN = {hidden: plain for plain, hidden in _HIDDEN.items()}


def read(text: Text) -> Statement:
    content = re.sub(r"\\.*", "", text.content)
    content = _INDEX.sub(lambda index: index[0].translate(_HIDDEN), content)
    _check(Text(text.source, content))
    # SCIP knows neither the British spelling nor Pyomo's `x ^ 2`.
    content = re.sub(r"\^[ \t]+", "^", re.sub(_SENSE, lambda sense: sense[0][:3], content, count=1, flags=_FLAGS))
    with naming(text.source):
        return scip.read(content, ".lp", lambda name: name.translate(_SHOWN))


def _check(text: Text) -> None:
    content = text.content

    def line_of(match: re.Match[str]) -> int:
        return content.count("\n", 0, match.start()) + 1

    for heading, what in _EXTRAS.items():
        if re.search(rf"^[ \t]*({heading})[ \t]*$", content, _FLAGS):
            raise refusal(f"{text.source}: {what}")
    # SCIP skips all that stands before the first heading or after End, and does not miss either.
    if not re.match(rf"\s*{_SENSE}\s", content, _FLAGS):
        raise text.error(None, "an LP file must begin with Minimize or Maximize")
    headings = list(re.finditer(_WORD.format(_KEYWORD), content, _FLAGS))
    for word in headings[1:]:
        if content[content.rfind("\n", 0, word.start()) + 1 : word.start()].strip():
            raise text.error(line_of(word), f"{word[0]!r} would open a section; rename it, or start a line with it")
        if re.fullmatch(_SENSE, word[0], _FLAGS):
            raise refusal(f"{text.source}: several objectives")
    if (end := next((word for word in headings if word[0].lower() == "end"), None)) is None:
        raise text.error(None, "the file ends without End, so it may be cut short")
    if content[end.end() :].strip():
        raise text.error(line_of(end), "there is more text after End")
    if more := re.search(_AFTER_CONSTANT, content, _FLAGS):
        raise text.error(line_of(more), "the right-hand side must be one number; what follows would start a new row")
