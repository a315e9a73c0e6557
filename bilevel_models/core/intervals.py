"""Interval arithmetic on sparse rows, rounded outward."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats


def term_ranges(coefficients: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value of each non-zero coefficient times its variable."""
    positive = coefficients > 0
    return coefficients * np.where(positive, low, high), coefficients * np.where(positive, high, low)


def _least_sums(rows: sparse.coo_array, least: Floats) -> tuple[Floats, Floats]:
    """For each row the least sum of its terms, and for each entry the least sum of the other terms of its row."""
    count, infinite = rows.shape[0], np.isinf(least)
    finite = np.where(infinite, 0.0, least)
    total = np.bincount(rows.row, finite - tolerances.ROUNDING * np.abs(finite), minlength=count)
    infinities = np.bincount(rows.row, infinite, minlength=count)
    others = np.where(infinities[rows.row] > infinite, -np.inf, total[rows.row] - finite)
    return np.where(infinities > 0, -np.inf, total), others


def row_ranges(rows: sparse.coo_array, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    least, greatest = term_ranges(rows.data, low[rows.col], high[rows.col])
    return _least_sums(rows, least)[0], -_least_sums(rows, -greatest)[0]


def entry_ranges(
    rows: sparse.coo_array, row_lower: Floats, row_upper: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """For each entry, the range that its row allows its variable, given the ranges of the others."""
    least, greatest = term_ranges(rows.data, low[rows.col], high[rows.col])
    term_high = row_upper[rows.row] - _least_sums(rows, least)[1]
    term_low = row_lower[rows.row] + _least_sums(rows, -greatest)[1]
    return term_ranges(1 / rows.data, term_low, term_high)


def implied_ranges(
    rows: sparse.coo_array, row_lower: Floats, row_upper: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """For each variable, the range that all rows together allow it, each taken alone."""
    entry_low, entry_high = entry_ranges(rows, row_lower, row_upper, low, high)
    new_low, new_high = np.full(len(low), -np.inf), np.full(len(low), np.inf)
    np.maximum.at(new_low, rows.col, entry_low)
    np.minimum.at(new_high, rows.col, entry_high)
    return new_low, new_high


def product_ranges(low: Floats, high: Floats, other_low: Floats, other_high: Floats) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore"):
        corners = np.array([low * other_low, low * other_high, high * other_low, high * other_high])
    corners[np.isnan(corners)] = 0  # 0 times an end that is never reached
    least, greatest = corners.min(axis=0), corners.max(axis=0)
    return least - tolerances.ROUNDING * np.abs(least), greatest + tolerances.ROUNDING * np.abs(greatest)


def factor_ranges(low: Floats, high: Floats, other_low: Floats, other_high: Floats) -> tuple[Floats, Floats]:
    """Of one factor, from the range of the product and that of the other factor, unless that comes near 0."""
    is_clear = (other_low > tolerances.POSITIVE) | (other_high < -tolerances.POSITIVE)
    least, greatest = product_ranges(low, high, *(1 / np.where(is_clear, end, 1) for end in (other_low, other_high)))
    return np.where(is_clear, least, -np.inf), np.where(is_clear, greatest, np.inf)
