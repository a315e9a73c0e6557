"""Lagrangian relaxation of the rows that join the parts of a MILP (Geoffrion, 1974), in rounds of cuts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.evaluation.leader import components
from bilevel_models.parallel.shares import map_in_equal_shares
from bilevel_models.search.run import Run
from bilevel_models.search.settings import Settings
from bilevel_models.solvers.base import Adapter
from bilevel_models.solvers.controls import Controls, Outcome
from bilevel_models.solvers.warm import WarmLp


def lagrangian_rounds(milp: Milp, may_relax: Bools, run: Run, controls: Controls) -> Iterator[tuple[float, Floats]]:
    """Each round's bound, and the parts' points side by side, with NaN where there is none.

    The LP relaxation prices the joining rows. Each part is solved at those prices, and its bound joins that LP.
    """
    axes, pattern = sparse.eye_array(milp.width, format="csr"), abs(milp.matrix)
    ties = sparse.vstack([pattern[~may_relax], axes[milp.sos1[:, 0]] + axes[milp.sos1[:, 1]]], format="csr")
    of_column = components(ties, np.ones(milp.width, dtype=bool))[1]
    touched = pattern @ sparse.csr_array((np.ones(milp.width), (np.arange(milp.width), of_column)))
    joins = np.diff(touched.indptr) > 1
    discrete = np.unique(of_column[np.append(np.flatnonzero(milp.integer), milp.sos1)])
    parts = [
        _part(milp, np.flatnonzero(of_column == k), touched[:, [k]].toarray()[:, 0] * ~joins > 0) for k in discrete
    ]
    lp = WarmLp(milp, run.controls, tolerances.MILP, presolve="on")
    settings, outcome = Settings(run.settings.solver), lp.solve()
    with run.open_pool() as pool:
        while outcome.point is not None and not controls.halt:
            cost = milp.cost - (lp.duals[: milp.height] * joins) @ milp.matrix
            jobs = {k: (replace(part, cost=cost[columns]), settings) for k, (columns, part) in enumerate(parts)}
            point = np.full(milp.width, np.nan)
            for k, found in map_in_equal_shares(pool, run.settings.workers or 1, _solve, jobs, controls):
                if isinstance(found, BaseException):
                    raise found
                (found, run.adapter), columns = found, parts[k][0]
                run.nodes += found.nodes
                point[columns] = np.nan if found.point is None else found.point
                if np.isfinite(found.bound):
                    lp.add_row(columns, cost[columns], lower=found.bound - tolerances.same_value(found.bound))
            if (outcome := lp.solve()).point is not None:
                yield outcome.bound, point
            if not joins.any():
                return


def _part(milp: Milp, columns: Ints, is_own_row: Bools) -> tuple[Ints, Milp]:
    sos1 = np.searchsorted(columns, milp.sos1[np.isin(milp.sos1[:, 0], columns)])
    return columns, replace(milp.part(np.flatnonzero(is_own_row), columns), sos1=sos1, offset=0.0)


def _solve(milp: Milp, settings: Settings, controls: Controls) -> tuple[Outcome, Adapter | None]:
    run = Run(settings, controls)
    return run.solve(milp, seeks_bound=True), run.adapter
