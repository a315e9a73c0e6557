"""Takes for 0 the numbers that are only what rounding left of a 0, such as `0.1 + 0.2 - 0.3`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.problem import Objective, Problem
from bilevel_models.core.scaling import Units, fit_units


def without_round_off(problem: Problem) -> Problem:
    """A number must be tiny, alone and beside its like, both as stated and in the units that the others suggest.

    So a model in very small units keeps all its numbers. `round_off` of the result counts those that were dropped.
    """
    as_stated = _Sieve(Units(np.ones(problem.width), np.ones(len(problem.row_owner)), np.ones(0), 1.0))
    bare = as_stated.sifted(problem)
    return _Sieve(fit_units(bare)).sifted(problem) if bare.round_off else problem


class _Sieve:
    def __init__(self, units: Units) -> None:
        self._units, self._dropped = units, 0

    def sifted(self, problem: Problem) -> Problem:
        column, row, rows = self._units.column, self._units.row, problem.rows
        entries, largest = rows.matrix.tocoo(), np.zeros(len(row))
        np.maximum.at(largest, entries.row, np.abs(entries.data))
        matrix = _holding(
            entries, self._kept(entries.data, largest[entries.row], column[entries.col] / row[entries.row])
        )
        limits = np.concatenate([problem.lower, problem.upper, rows.rhs])
        limits = self._kept(limits, _largest(limits), 1 / np.concatenate([column, column, row]))
        lower, upper, rhs = np.split(limits, [problem.width, 2 * problem.width])
        leader = self._objective(problem.leader)
        followers = {name: self._objective(objective) for name, objective in problem.followers.items()}
        rows = replace(rows, matrix=matrix, rhs=rhs)
        return replace(
            problem, lower=lower, upper=upper, rows=rows, leader=leader, followers=followers, round_off=self._dropped
        )

    def _objective(self, objective: Objective) -> Objective:
        (columns, factors), products, column = objective.linear_entries, objective.entries, self._units.column
        terms = np.append(factors, products.data)
        unit = np.append(column[columns], column[products.row] * column[products.col])
        kept = self._kept(terms, _largest(terms), unit / (_largest(terms * unit) or 1))
        if kept.all():
            return objective
        linear = np.zeros(len(column))
        linear[columns] = kept[: len(columns)]
        return replace(objective, linear=linear, products=_holding(products, kept[len(columns) :]))

    def _kept(self, values: Floats, largest: Floats | float, to_scaled: Floats) -> Floats:
        size = np.abs(values)
        is_tiny = np.maximum(size, size * to_scaled) <= tolerances.CANCELLED
        is_dropped = is_tiny & (size > 0) & (size <= tolerances.ROUNDING * largest)
        self._dropped += int(is_dropped.sum())
        return np.where(is_dropped, 0.0, values)


def _largest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def _holding(pattern: sparse.coo_array, values: Floats) -> sparse.csr_array:
    matrix = sparse.csr_array((values, pattern.coords), shape=pattern.shape)
    matrix.eliminate_zeros()
    return matrix
