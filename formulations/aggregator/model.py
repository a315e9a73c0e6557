"""The aggregator formulation. docs/aggregator.md has its equations, and docs/algorithms/aggregator.md its proofs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bilevel_models.api.formulation import Formulation
from bilevel_models.api.model import Model
from bilevel_models.certificate import Certificate
from bilevel_models.common import tolerances
from bilevel_models.formulations.aggregator import certificate, methods, metrics
from bilevel_models.formulations.aggregator.central import CentralMilp
from bilevel_models.formulations.aggregator.data import AggregatorInstance
from bilevel_models.formulations.aggregator.parts.common import along
from bilevel_models.formulations.aggregator.population import Population
from bilevel_models.formulations.aggregator.statement import add_phase_two
from bilevel_models.methods.base import Plugins


class Aggregator(Formulation):
    """Homes plan for least cost; a generator then reschedules them for a flat load, and covers each one's loss."""

    name = "aggregator"
    schema = AggregatorInstance
    hooks = {
        "generate": "bilevel_models.instances.aggregator:generate",
        "heuristics": "bilevel_models.formulations.aggregator.heuristics:HEURISTICS",
        "study": "bilevel_models.formulations.aggregator.study:study",
        "panels": "bilevel_models.formulations.aggregator.plots:panels",
    }
    options = {"cluster_size": 1}
    default_gap = tolerances.DECOMPOSITION_GAP
    why_single_level = "the aggregator's homes are given schedules and incentives, not prices to reply to"
    form = CentralMilp
    plugins = Plugins(methods=[methods.Central(), methods.Decomposed(), methods.ClustersApart()])

    @property
    def has_own_statement(self) -> bool:
        return type(self).statement is Aggregator.statement and "statement" not in vars(self)

    def statement(self, m: Model) -> None:
        """Phase 2. Its constants come from solving phase 1."""
        before = Population(self.data).before
        add_phase_two(m, self.data, along(self.data, "home", before.cost), before.generator_cost)

    def certify(self, solution: Mapping[Any, Any], objective: float | None = None) -> Certificate:
        """Check any schedule with its incentives, and the objective claimed for it. Phase 1 is solved afresh."""
        data = self.checked_data(self.data)
        return certificate.certify(data, Population(data).before, solution, objective)[0]

    def metrics(self, solution: xr.Dataset, objective: float) -> dict[str, Any]:
        return metrics.before_and_after(self.data, solution, objective)

    def checked_data(self, data: Any) -> xr.Dataset:
        """A dataset is laid out afresh, home by home, under the labels that its names give."""
        if not isinstance(data, xr.Dataset):
            return super().checked_data(data)
        if "home" in data.dims and "home_name" not in data:
            data = data.assign(home_name=("home", [str(label) for label in data.get_index("home")]))
        return AggregatorInstance.from_dataset(data).to_dataset()
