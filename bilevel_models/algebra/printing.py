"""Expressions as text. Where linopy shortens one, it gives its last products wrong names, and its constant twice."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import linopy
import numpy as np
from linopy.common import format_coord, format_single_expression, generate_indices_for_printout, get_printout_labels
from linopy.constants import FACTOR_DIM


def expression_text(expression: Any, heading: str = "", ending: Callable[[Any], str] = lambda at: "") -> str:
    def entry(at: tuple[Any, ...]) -> str:
        text = _entry(expression, at)
        return text if np.isnan(expression.const.values[at]) else text + ending(at)

    dims, sizes = list(expression.coord_dims), list(expression.coord_sizes.values())
    shape = ", ".join(f"{dim}: {size}" for dim, size in zip(dims, sizes, strict=True))
    title = (heading or expression.type) + f" [{shape}]:" * bool(dims)
    lines = [title, "-" * len(title)]
    if not dims:
        return "\n".join([*lines, entry(())])
    labels = get_printout_labels(expression.coords.to_dataset(), dims)
    for at in generate_indices_for_printout(sizes, linopy.options["display_max_rows"]):
        place = at and format_coord([axis[position] for axis, position in zip(labels, at, strict=True)])
        lines.append("\t\t..." if at is None else f"{place}: {entry(at)}")
    return "\n".join(lines)


def print_expression(expression: Any, display_max_rows: int = 20, display_max_terms: int = 20) -> None:
    with linopy.options as options:
        options.set_value(display_max_rows=display_max_rows, display_max_terms=display_max_terms)
        print(expression_text(expression))


def _entry(expression: Any, at: tuple[Any, ...]) -> str:
    dims, constant = expression.coord_dims, float(expression.const.values[at])
    if np.isnan(constant):
        return "None"
    place = dict(zip(dims, at, strict=True))
    labels, coefficients = expression.vars.isel(place), expression.coeffs.isel(place).values
    factors = labels.transpose(FACTOR_DIM, ...).values if FACTOR_DIM in labels.dims else labels.values[None]
    # A product with a masked factor has a NaN coefficient.
    terms = np.flatnonzero((factors != -1).any(axis=0) & (np.nan_to_num(coefficients) != 0))

    def text(chosen: np.ndarray, constant: float) -> str:
        return format_single_expression(coefficients[chosen], factors[:, chosen], constant, expression.model)

    most = linopy.options["display_max_terms"]
    if len(terms) <= most:
        return text(terms, constant)
    each_end = max(most // 2, 1)
    return f"{text(terms[:each_end], 0)} ... {text(terms[-each_end:], constant)}"
