"""Builds the single-level MILP of a problem whose followers are continuous, and describes it to the user."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.common.arrays import Floats
from bilevel_models.common.errors import InputError
from bilevel_models.core.problem import Problem, Rows
from bilevel_models.core.scaling import Units
from bilevel_models.reformulation import export
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.high_point.relaxation import HighPointRelaxation
from bilevel_models.reformulation.kkt.encodings import Encoding, NoEncoding
from bilevel_models.reformulation.kkt.lp_bounds import bound_by_lps
from bilevel_models.reformulation.kkt.model import EQUALITY, SingleLevelModel, assemble
from bilevel_models.reformulation.kkt.propagation import Propagator
from bilevel_models.reformulation.kkt.proven_bounds import ProvenBounds
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.reformulation.separation import with_root_cuts
from bilevel_models.solvers.lp import relaxation_bound


def never() -> bool:
    return False


@dataclass
class ModelBuilder:
    """Where the user's followers are integer, `kkt` belongs to the problem of `relaxation`, which has none such."""

    kkt: Kkt
    additions: Additions
    options: Mapping[str, Any]
    encoding: Encoding
    relaxation: HighPointRelaxation | None = None
    # By the number of declared bounds that they start from, and with whether the time sufficed for them.
    _proven: dict[int, tuple[ProvenBounds, bool]] = field(default_factory=dict)
    # The rounds of the user's cuts at the root, by the number of additions and helper variables at the time.
    _root_cuts: dict[tuple[int, int], list[Rows]] = field(default_factory=dict)

    @property
    def original(self) -> Problem:
        """The user's problem. Its columns are the first of the MILP."""
        return self.kkt.problem if self.relaxation is None else self.relaxation.original

    @property
    def original_units(self) -> Units:
        return (self.relaxation or self.kkt).units

    def proven_bounds(self, out_of_time: Callable[[], bool] = never) -> ProvenBounds:
        declared = self.additions.completed().bounds
        if len(declared) in self._proven:
            box, is_complete = self._proven[len(declared)]
            if is_complete or out_of_time():
                return box
        box, propagator = ProvenBounds(self.kkt), Propagator(self.kkt)
        for bound in declared:
            box.declare(bound)
        propagator.run(box)
        if self.options["lp_bounds"]:
            bound_by_lps(self.kkt, box, propagator, out_of_time)
        self._proven = {len(declared): (box, not out_of_time())}
        return box

    def build(
        self, use_sos1: bool = True, out_of_time: Callable[[], bool] = never, encoding: Encoding | None = None
    ) -> SingleLevelModel:
        box, uniform_m = self.proven_bounds(out_of_time), self.options["uniform_m"]
        model = assemble(self.kkt, box, self.additions, encoding or self.encoding, uniform_m, use_sos1)
        if separators := self.additions.separators:
            pool = self._root_cuts.setdefault((len(self.additions.records), len(self.additions.variables)), [])
            model = with_root_cuts(model, separators, pool, out_of_time)
        return model if self.relaxation is None else replace(model, unproven=self.relaxation.unproven + model.unproven)

    def bare(self) -> ModelBuilder:
        """With no additions and no encoding, and only the bounds that propagation proves."""
        options = {**self.options, "lp_bounds": False, "uniform_m": False}
        return ModelBuilder(self.kkt, Additions(), options, NoEncoding(), self.relaxation)

    def original_point(self, scaled: Floats) -> Floats:
        """The way back from a point of the MILP to the user's columns and units."""
        width = self.original.width
        return scaled[:width] * self.kkt.column_unit[:width]

    def original_duals(self, scaled: Floats) -> xr.Dataset:
        """The duals in a point of the MILP, without those of the followers that a reformulation has added."""
        duals, problem = self.kkt.labelled_duals(scaled), self.original
        if self.relaxation is None:
            return duals
        names = map(str, duals)
        return duals[[n for n in names if n in problem.constraints or n.rpartition(".")[0] in problem.variables]]

    def root_bound(self) -> float:
        model = self.build()
        return self.kkt.user_objective(relaxation_bound(model.nonlinear.tamed(model.milp)))

    def explain(self) -> dict[str, Any]:
        model = self.build()
        return {
            "sizes": self._sizes(model),
            "root_bound": self.root_bound(),
            "pairs": _explained_pairs(model, self.proven_bounds(), self.options["uniform_m"]),
            "products": model.nonlinear.treated,
        }

    def export(self, path: str | os.PathLike[str], relaxation: bool) -> dict[str, Any]:
        model = self.build(use_sos1=not relaxation)
        if model.open_pairs.any() and not relaxation:
            raise InputError(
                f"with the encoding {self.encoding.name!r} no one MILP is exact; choose another, or the relaxation"
            )
        if model.nonlinear and not relaxation:
            product = (model.nonlinear.treated.get("global") or model.nonlinear.treated["convex"])[0]
            raise InputError(
                f"no one MILP is exact: {model.nonlinear.place} keeps {product}; the relaxation can be exported"
            )
        export.write(model, self.additions, path)
        return self._sizes(model) | {"exact": not (model.open_pairs.any() or model.unproven or model.nonlinear)}

    def _sizes(self, model: SingleLevelModel) -> dict[str, int]:
        return self.original.sizes | {"pairs": int(np.sum(model.treatment != EQUALITY))} | model.milp.compact()[0].sizes


def _explained_pairs(model: SingleLevelModel, box: ProvenBounds, uniform_m: bool) -> list[dict[str, Any]]:
    conditions = model.kkt.conditions

    def reason(pair: int, m: float, position: int) -> str:
        if uniform_m and np.isfinite(model.slack_max[pair] + model.dual_max[pair]):
            return "uniform: the largest proven bound"
        return "too large to use" if np.isinf(m) and np.isfinite(box.high[position]) else box.reason[position]

    return [
        {
            "pair": label,
            "family": name,
            "treatment": model.treatment[pair],
            "slack_max": float(model.slack_max[pair] * conditions.slack_unit[pair]),
            "slack_reason": reason(pair, model.slack_max[pair], box.slacks[pair]),
            "dual_max": float(model.dual_max[pair] * conditions.dual_unit[pair]),
            "dual_reason": reason(pair, model.dual_max[pair], box.duals[pair]),
        }
        for name, family in conditions.families.items()
        for pair, label in zip(family.positions, family.labels(), strict=True)
        if model.treatment[pair] != EQUALITY
    ]
