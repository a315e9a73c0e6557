"""The single-level form that suits each kind of follower, and the one function that chooses among them."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_models.common.errors import InputError, ModelError
from bilevel_models.core.family import Family
from bilevel_models.core.problem import Problem, Rows
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.high_point.relaxation import HighPointRelaxation, LinkedRelaxation, is_linked
from bilevel_models.reformulation.kkt.encodings import Encoding
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.reformulation.lifting.lifted import Lifted
from bilevel_models.reformulation.single_level import ModelBuilder, never
from bilevel_models.reformulation.value_function.enumeration import NotEnumerable
from bilevel_models.reformulation.value_function.reformulation import ValueFunctionReformulation

LINKED = (
    "an integer follower that has the leader's variables in its constraints, a variable without bounds, or a price on "
    "a continuous variable"
)


@dataclass
class Form(ABC):
    """A problem on its way to one level. `method` is the user's choice, which may shape the MILP."""

    problem: Problem
    options: Mapping[str, Any]
    encoding: Encoding
    additions: Additions = field(default_factory=Additions)

    def misfit(self, method: str) -> str:
        """Why a method that is made for other followers cannot solve this problem."""
        return f"the method {method!r} cannot solve this model"

    @abstractmethod
    def root_bound(self, method: str) -> float:
        """The bound from the LP relaxation, in the user's units."""

    @abstractmethod
    def explain(self, method: str) -> dict[str, Any]:
        """`sizes`, `root_bound`, `pairs` and `products`."""

    @abstractmethod
    def export(self, method: str, path: str | os.PathLike[str], relaxation: bool) -> dict[str, Any]:
        """Write the MILP. Returns its sizes, and whether it is `exact`."""

    def _builder_of(self, relaxation: HighPointRelaxation) -> ModelBuilder:
        """The added variables and rows are part of the relaxation's problem."""
        return ModelBuilder(
            Kkt(relaxation.problem), self.additions.passed_on(), self.options, self.encoding, relaxation
        )


class KktForm(Form):
    """Continuous followers are replaced by their KKT conditions."""

    @cached_property
    def builder(self) -> ModelBuilder:
        return ModelBuilder(Kkt(self.problem), self.additions, self.options, self.encoding)

    def misfit(self, method: str) -> str:
        return f"the method {method!r} is for followers with integer variables, and this model has none"

    def root_bound(self, method: str) -> float:
        return self.builder.root_bound()

    def explain(self, method: str) -> dict[str, Any]:
        return self.builder.explain()

    def export(self, method: str, path: str | os.PathLike[str], relaxation: bool) -> dict[str, Any]:
        return self.builder.export(path, relaxation)


class ValueFunctionForm(Form):
    """Integer followers whose objective alone the leader moves are held to their value function."""

    def builder(self, method: str, out_of_time: Callable[[], bool] = never) -> ModelBuilder:
        """Blocks that there is no time to enumerate are left to the cuts."""
        reformulation = ValueFunctionReformulation(self.problem, self.additions, out_of_time)
        if method == "hull" and (obstacle := reformulation.state_hull()):
            raise NotEnumerable(f"{obstacle}; the method `cuts` solves it without a list")
        if method != "hull" and self.options["list_choices"]:
            reformulation.state_all_cuts()
        return self._with_strong_duality(reformulation)

    def misfit(self, method: str) -> str:
        return (
            f"the method {method!r} rests on KKT conditions, which are not valid for a follower with integer "
            "variables; use `cuts` or `hull`"
        )

    def root_bound(self, method: str) -> float:
        return self.builder(method).root_bound()

    def explain(self, method: str) -> dict[str, Any]:
        return self.builder(method).explain() | {"method": "hull" if method == "hull" else "cuts"}

    def export(self, method: str, path: str | os.PathLike[str], relaxation: bool) -> dict[str, Any]:
        reformulation = ValueFunctionReformulation(self.problem, self.additions)
        method = "hull" if method == "hull" or (method == "auto" and not relaxation) else "cuts"
        unlisted = reformulation.state_hull() if method == "hull" else reformulation.state_all_cuts()
        too_many_loads = reformulation.state_all_tangents()
        obstacle = unlisted or too_many_loads
        if obstacle and not relaxation:
            raise InputError(f"no one MILP is exact: {obstacle}; the relaxation can be exported")
        sizes = self._with_strong_duality(reformulation).export(path, relaxation)
        return sizes | {"exact": sizes["exact"] and not obstacle, "method": method}

    def _with_strong_duality(self, reformulation: ValueFunctionReformulation) -> ModelBuilder:
        """In the hull, the dual of "pick one" is the reply's cost. The LP relaxation would not see that."""
        builder, pick_one = self._builder_of(reformulation), reformulation.pick_one
        if pick_one is not None and len(pick_one.positions):
            kkt = builder.kkt
            duals = kkt.duals[kkt.conditions.families[pick_one.name].positions]
            picks, zeros = sparse.eye_array(kkt.milp.width, format="csr"), np.zeros(len(duals))
            matrix = picks[duals] - picks[reformulation.cost_column[reformulation.mixed_blocks]]
            rows = Rows(matrix, zeros.astype(int), zeros)
            builder.additions.constraints["duality"] = Family("duality", pick_one.index), rows
        return builder


class HighPointForm(Form):
    """For linked integer followers no one MILP is exact, so this form is only their high-point relaxation."""

    def builder(self) -> ModelBuilder:
        builder = self._builder_of(LinkedRelaxation(self.problem, self.additions))
        kkt = builder.kkt
        beside = "beside an integer follower whose constraints hold the leader's variables, or whose own have no bounds"
        if not kkt.problem.has_plain_replies:
            raise ModelError(f"quadratic followers and duals cannot be solved {beside}")
        if len(products := np.transpose(kkt.products.nonzero())):
            raise ModelError(f"the product {kkt.product_label(*products[0])} cannot be made linear {beside}")
        return builder

    def misfit(self, method: str) -> str:
        return f"the method {method!r} cannot solve {LINKED}; use `cuts` or `branch`"

    def root_bound(self, method: str) -> float:
        return self.builder().root_bound()

    def explain(self, method: str) -> dict[str, Any]:
        return self.builder().explain() | {"method": "cuts" if method == "auto" else method}

    def export(self, method: str, path: str | os.PathLike[str], relaxation: bool) -> dict[str, Any]:
        if not relaxation:
            raise InputError(f"no one MILP is exact for {LINKED}; the relaxation can be exported")
        return self.builder().export(path, relaxation) | {"exact": False}


class LiftedForm(Form):
    """Rivals and products in followers' rows are lifted away, and one of the other forms takes what is left."""

    _lifted: tuple[int, Lifted] | None = None

    @property
    def lifted(self) -> Lifted:
        """With the additions as the leader's own."""
        additions = self.additions.completed()
        count = len(additions.variables) + len(additions.constraints)
        if self._lifted is None or self._lifted[0] != count:
            self._lifted = count, Lifted(additions.stated_in(self.problem).problem)
        return self._lifted[1]

    def standard(self, problem: Problem | None = None) -> Form:
        """The form of the lifted problem, or of one derived from it."""
        problem = problem or self.lifted.problem
        return form_for(problem)(problem, self.options, self.encoding, self.additions.passed_on())

    def misfit(self, method: str) -> str:
        return self.standard().misfit(method)

    def root_bound(self, method: str) -> float:
        return self.standard().root_bound(method)

    def explain(self, method: str) -> dict[str, Any]:
        record = self.standard().explain(method)
        return record | {"sizes": record["sizes"] | self.problem.sizes}

    def export(self, method: str, path: str | os.PathLike[str], relaxation: bool) -> dict[str, Any]:
        if self.lifted.nonlinear_term and not relaxation:
            raise InputError(f"no one MILP is exact: {self.lifted.nonlinear_term}; the relaxation can be exported")
        return self.standard().export(method, path, relaxation) | self.problem.sizes


def form_for(problem: Problem) -> type[Form]:
    if not problem.is_standard:
        return LiftedForm
    if not problem.has_integer_follower:
        return KktForm
    return HighPointForm if is_linked(problem) else ValueFunctionForm
