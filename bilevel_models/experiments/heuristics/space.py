"""The leader's decision as one flat vector: its labels, a finite box, and the way back to named arrays."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import xarray as xr

from bilevel_models.api.scoring.candidate import entries
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.scoring_model import ScoringModel
from bilevel_models.methods.table import solve_problem
from bilevel_models.solvers.controls import Controls, Status

# Where nothing bounds a variable, its box reaches this many of its natural units.
_UNITS_WITHOUT_A_BOUND = 10


class Space:
    """The box in which a heuristic searches. It holds no solver, so it can be sent to a worker."""

    def __init__(self, scoring_model: ScoringModel) -> None:
        self.problem, self.units = scoring_model.problem, scoring_model.units
        self.columns = np.flatnonzero(scoring_model.leader.roles.decision)
        self.families = scoring_model.decision_arrays
        label_of = {
            column: label
            for family in self.families.values()
            for column, label in zip(family.positions, family.labels(), strict=True)
        }
        self.labels = [label_of[column] for column in self.columns]
        self.integer = self.problem.integer[self.columns]
        lower, upper = _implied_bounds(scoring_model, self.columns)
        self.is_guessed = np.isinf(upper - lower)
        reach, centre = _UNITS_WITHOUT_A_BOUND * self.units.column[self.columns], np.clip(0.0, lower, upper)
        lower, upper = np.where(lower > -np.inf, lower, centre - reach), np.where(upper < np.inf, upper, centre + reach)
        self.lower = np.where(self.integer, np.ceil(np.round(lower, 6)), lower) + 0.0
        self.upper = np.where(self.integer, np.floor(np.round(upper, 6)), upper) + 0.0

    def scoring_model(self) -> ScoringModel:
        """A fresh scoring model, since a warm solver would tie a run's rounding to the runs before it."""
        return ScoringModel(self.problem, solve_problem, self.units)

    def points(self, decisions: Floats) -> Floats:
        points = np.zeros((*decisions.shape[:-1], self.problem.width))
        points[..., self.columns] = decisions
        return points

    def decision_in(self, solution: xr.Dataset) -> Floats:
        point = np.zeros(self.problem.width)
        for name, family in self.families.items():
            point[family.positions] = entries(family, solution[name])
        return point[self.columns]

    def named(self, decision: Floats) -> dict[str, xr.DataArray]:
        """A decision as arrays by variable. Entries that no follower sees are 0 here; scoring chooses them."""
        point = self.points(decision)
        return {name: family.spread(point) for name, family in self.families.items()}


def linear_rows(scoring_model: ScoringModel, rows: Ints) -> Ints:
    return np.setdiff1d(rows, scoring_model.problem.rows.products.row)


def _implied_bounds(scoring_model: ScoringModel, columns: Ints) -> tuple[Floats, Floats]:
    """The stated bounds; and in place of a missing one, what the linear rows of both levels allow."""
    problem, programs = scoring_model.problem, Programs()
    lower, upper = problem.lower[columns], problem.upper[columns]
    if np.isfinite(upper - lower).all():
        return lower, upper
    rows = linear_rows(scoring_model, np.arange(len(problem.row_owner)))
    region = scoring_model.leader.stage(
        np.zeros(problem.width), np.ones(problem.width, dtype=bool), rows, 0
    ).milp.relaxed()
    in_rows = columns_in(region.matrix)[columns]
    for sign, bounds in ((1.0, lower), (-1.0, upper)):
        for at in np.flatnonzero(np.isinf(bounds) & in_rows):
            cost = sign * (np.arange(problem.width) == columns[at])
            outcome = programs.solve(replace(region, cost=cost), Controls())
            if outcome.status is Status.OPTIMAL and outcome.point is not None:
                bounds[at] = outcome.point[columns[at]] * scoring_model.units.column[columns[at]]
    return lower, np.maximum(lower, upper)
