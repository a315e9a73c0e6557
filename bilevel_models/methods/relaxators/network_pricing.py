"""Network pricing: the leader sets tolls, and each block takes a cheapest path (Labbé, Marcotte and Savard, 1998)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import LEADER, Problem, stack_matrices
from bilevel_models.core.scaling import fit_units
from bilevel_models.evaluation.leader import columns_in
from bilevel_models.methods.base import Relaxator, Task
from bilevel_models.methods.relaxators.priced_networks import PricedNetwork, priced_networks
from bilevel_models.reformulation.value_function.dominance import admissible_region
from bilevel_models.search.bounds import Bounds
from bilevel_models.search.heuristics import Heuristics
from bilevel_models.solvers.controls import Controls
from bilevel_models.solvers.lp import has_unbounded_relaxation, solve_lp, solve_small_milp


class NetworkPricing(Relaxator):
    """Strong duality on each commodity's reduced network, with binary flows on its tolled arcs. It is exact."""

    name = "network_pricing"

    def finds(self, task: Task) -> str:
        blocks = priced_networks(task.problem)
        return f"{len(blocks)} blocks seek shortest paths, on whose arcs the leader sets prices" if blocks else ""

    def relax(self, task: Task, bounds: Bounds, heuristics: Heuristics) -> None:
        heuristics.run_first()
        run, blocks = bounds.run, []
        for block in priced_networks(task.problem):
            if run.halt:
                return
            blocks.append(block.reduced())
        model = TollModel(task.problem, blocks)
        if not model.has_big_ms or not run.can_prove(model.milp) or has_unbounded_relaxation(model.milp):
            return
        start = None if bounds.incumbent is None else model.start_from(bounds.incumbent.point, run.controls)
        outcome = run.solve(
            model.milp, gap=run.controls.solver_gap, start=start, seeks_bound=start is not None, report=bounds.report
        )
        if outcome.point is not None:
            integers = np.flatnonzero(model.milp.integer)
            point = solve_lp(model.milp.with_fixed(integers, np.round(outcome.point[integers]))).point
            if point is not None:
                bounds.offer(model.original_point(point), model.milp.value(point))
        if outcome.bound < np.inf:  # the KKT search is left to say "infeasible"
            bounds.raise_dual(outcome.bound)


class TollModel:
    """Its columns are the leader's, scaled; and for each block the flows, the tolls paid and the nodes' potentials."""

    def __init__(self, problem: Problem, blocks: list[PricedNetwork]) -> None:
        self._problem, self._blocks, units = problem, blocks, fit_units(problem)
        self._leaders = np.flatnonzero(problem.column_owner == LEADER)
        self._unit, region = units.column[self._leaders], admissible_region(problem, units)
        to_cost = problem.leader.sign / units.objective
        cost, offset = to_cost * problem.leader.linear[self._leaders] * self._unit, to_cost * problem.leader.constant
        region = replace(region, cost=cost, offset=offset)
        self.milp = self._region = replace(region, upper=self._ceilings(region))
        self._flows, self.has_big_ms = list[Ints](), True
        for block in blocks:
            if self.has_big_ms:
                self._add(block)

    def _place(self, block: PricedNetwork) -> tuple[Ints, Ints, Floats]:
        """The tolled arcs, the column of each one's price, and its toll for one unit of that column."""
        tolled = np.flatnonzero(block.slope)
        price = np.searchsorted(self._leaders, block.price[tolled])
        return tolled, price, block.slope[tolled] * self._unit[price]

    def _ceilings(self, region: Milp) -> Floats:
        """A price that no commodity bears can fall to the most that one does, if the leader loses nothing by that."""
        rise, entries = np.zeros(region.width), region.matrix.tocoo()
        for block in self._blocks:
            tolled, price, slope = self._place(block)
            np.maximum.at(rise, price, block.commodity.most_toll[tolled] / slope)
        may_fall = columns_in(self._problem.costs.by_leader)[self._leaders] & (region.cost >= 0)
        held_up = np.isfinite(np.where(entries.data > 0, region.row_lower[entries.row], region.row_upper[entries.row]))
        may_fall[entries.col[held_up]] = False
        rise = np.maximum(rise, tolerances.SMALLEST_M)
        ceiling = np.where(region.integer, np.ceil(region.lower + rise), region.lower + rise)
        return np.where(may_fall, np.minimum(region.upper, ceiling), region.upper)

    def _add(self, block: PricedNetwork) -> None:
        commodity, network, milp = block.commodity, block.commodity.network, self.milp
        tolled, price, slope = self._place(block)
        floor, highest = slope * milp.lower[price], slope * (milp.upper - milp.lower)[price]
        self.has_big_ms = bool(len(network.column) and (highest <= tolerances.LARGEST_M).all())
        if not self.has_big_ms:
            return
        borne = np.minimum(commodity.most_toll[tolled], highest)
        nodes, first = np.unique([network.tail, network.head]), milp.width
        milp = milp.with_columns(len(network.column), commodity.burden, 0, 1)
        milp = milp.with_columns(len(tolled), block.weight[tolled], 0, borne)
        milp = milp.with_columns(len(nodes), 0, 0, np.where(nodes == network.destination, 0, np.inf))
        self._flows.append(first + np.arange(len(network.column)))
        milp.integer[first + tolled] = True

        axes, incidence, supply = (
            sparse.eye_array(milp.width, format="csr"),
            network.incidence[nodes],
            network.supply[nodes],
        )
        flow, paid, potential = (
            axes[self._flows[-1]],
            axes[-len(nodes) - len(tolled) : -len(nodes)],
            axes[-len(nodes) :],
        )
        # The toll is `raised - floor`.
        raised, taken, on_arcs = (
            _times(slope, axes[price]),
            flow[tolled],
            sparse.eye_array(flow.shape[0], format="csc")[:, tolled],
        )
        gap = sparse.csr_array([commodity.length @ flow + paid.sum(axis=0) - supply @ potential])
        rows: list[tuple[sparse.csr_array, Floats | float, Floats | float]] = [
            (incidence @ flow, supply, supply),
            (incidence.T @ potential - on_arcs @ raised, -np.inf, commodity.length - on_arcs @ floor),
            (gap, -np.inf, 0.0),
            (paid - _times(borne, taken), -np.inf, 0.0),
            (raised - paid, floor, np.inf),
            (raised - paid + _times(highest, taken), -np.inf, floor + highest),
        ]
        lower, upper = (np.concatenate([np.broadcast_to(row[k], row[0].shape[0]) for row in rows]) for k in (1, 2))
        self.milp = milp.with_rows(stack_matrices([row[0].tocsr() for row in rows], milp.width), lower, upper)

    def start_from(self, point: Floats, controls: Controls) -> Floats | None:
        """The best point of the MILP at this point's decision."""
        decision = np.minimum(point[self._leaders] / self._unit, self._region.upper)
        fixed = self.milp.with_fixed(np.arange(len(decision)), decision)
        return solve_small_milp(fixed, replace(controls.for_share(0.1), tolerance=tolerances.LP, gap=0.0)).point

    def original_point(self, scaled: Floats) -> Floats:
        problem, point = self._problem, np.zeros(self._problem.width)
        point[self._leaders] = scaled[: len(self._leaders)] * self._unit
        for block, flows in zip(self._blocks, self._flows, strict=True):
            point[block.commodity.network.column] = scaled[flows] * block.commodity.network.amount
        return np.asarray(np.clip(point, problem.lower, problem.upper) + 0.0)


def _times(factors: Floats, rows: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(rows.multiply(factors[:, None]))
