"""The equations of a model, a formulation or a reformulation, in each of the three writings."""

from __future__ import annotations

from typing import Any
from xml.etree.ElementTree import Element

import xarray as xr

from bilevel_models.api.formulation import Formulation
from bilevel_models.api.reformulation import Reformulation
from bilevel_models.common.errors import BilevelError
from bilevel_models.display.equations.indexed import Sheet
from bilevel_models.display.equations.latex import as_latex
from bilevel_models.display.equations.mathml import as_html
from bilevel_models.display.equations.notation import Notation
from bilevel_models.display.equations.plain import as_text
from bilevel_models.display.equations.sheets import model_sheet, reformulation_sheet

# A single-level formulation may solve a MILP for each of its members just to state itself.
_MOST_LABELS_UNASKED = 100


def sheet_of(source: Any, is_brief: bool = False) -> Sheet:
    if isinstance(source, Reformulation):
        return reformulation_sheet(source, is_brief)
    return model_sheet(source._build() if isinstance(source, Formulation) else source, is_brief)


def latex(source: Any, is_document: bool) -> str:
    return as_latex(Notation(sheet_of(source)), is_document)


def html(source: Any) -> Element:
    return as_html(Notation(sheet_of(source)))


def brief_text(source: Any) -> str:
    brief = _brief(source)
    return f"{source!r}\n{brief}" if isinstance(brief, str) else as_text(brief)


def brief_html(source: Any) -> list[Element]:
    brief = _brief(source)
    return [] if isinstance(brief, str) else [as_html(brief)]


def _brief(source: Any) -> Notation | str:
    """Or why there is none."""
    if isinstance(source, Formulation):
        if not isinstance(data := vars(source).get("data"), xr.Dataset):
            return "It has no data yet."
        if source.why_single_level and sum(data.sizes.values()) > _MOST_LABELS_UNASKED:
            return "Stating it takes a solve; to_latex() and print(reformulate()) give its equations."
    try:
        return Notation(sheet_of(source, is_brief=True))
    except BilevelError as error:
        return f"No equations yet: {error}"
