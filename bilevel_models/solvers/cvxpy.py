"""Any MILP solver that cvxpy can reach.

cvxpy's statuses differ from solver to solver and it passes on no bound, so for the solvers that have an adapter here
the raw answer is read by that adapter's code. Any other solver gives a point to certify, but no proof of optimality.
"""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

import numpy as np

from bilevel_models.common.errors import InputError, unknown
from bilevel_models.core.milp import Milp
from bilevel_models.solvers import gurobi, highs, scip, scipy
from bilevel_models.solvers.base import Adapter, Capabilities
from bilevel_models.solvers.controls import Controls, Outcome, Status
from bilevel_models.solvers.gurobi_licence import new_environment

# Of the solvers that can prove a bound.
_RULES = {
    "HIGHS": highs.OPTION_RULES,
    "SCIP": scip.OPTION_RULES,
    "GUROBI": gurobi.OPTION_RULES,
    "SCIPY": highs.OPTION_RULES,
}


class Cvxpy(Adapter):
    package = "cvxpy"
    capabilities = Capabilities()

    def __init__(self, backend: str | None = None) -> None:
        self.name = "cvxpy" if backend is None else f"cvxpy:{backend.upper()}"
        self._backend = "HIGHS" if backend is None else backend.upper()
        self.noise = scip.Scip.noise if self._backend == "SCIP" else None
        self.option_rules = _RULES.get(self._backend)
        self.logs_to_stdout = self._backend != "HIGHS"

    @property
    def family(self) -> str:
        return "highs" if self._backend == "SCIPY" else self._backend.lower()

    @property
    def caveat(self) -> str | None:
        if self._backend in _RULES:
            return None
        return f"{self.name} reports no bound and takes no time limit, gap or threads, so it cannot prove optimality"

    def unavailable(self) -> str | None:
        if missing := super().unavailable():
            return missing
        from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS

        if self._backend not in INSTALLED_MI_SOLVERS:
            raise InputError(unknown("or uninstalled MILP solver of cvxpy", self._backend, INSTALLED_MI_SOLVERS))
        return gurobi.Gurobi().unavailable() if self._backend == "GUROBI" else None

    def refusal(self, milp: Milp) -> str | None:
        return gurobi.Gurobi().refusal(milp.with_offset_as_column()) if self._backend == "GUROBI" else None

    def _run(self, milp: Milp, controls: Controls) -> Outcome:
        import cvxpy

        milp = milp.with_offset_as_column()
        # cvxpy takes other routes for an LP, on which some solvers lose options; an integer constant keeps to one.
        milp.integer[-1] = True
        z = cvxpy.Variable(milp.width, integer=(np.flatnonzero(milp.integer),), bounds=[milp.lower, milp.upper])
        equal, at_least, at_most = milp.one_sided_rows()
        rows = [z[-1] <= 1]  # cvxpy's interfaces expect at least one row
        if equal.any():
            rows.append(milp.matrix[equal] @ z == milp.row_lower[equal])
        if at_least.any():
            rows.append(milp.matrix[at_least] @ z >= milp.row_lower[at_least])
        if at_most.any():
            rows.append(milp.matrix[at_most] @ z <= milp.row_upper[at_most])
        problem = cvxpy.Problem(cvxpy.Minimize(milp.cost @ z), rows)
        try:
            data, chain, inverse = problem.get_problem_data(self._backend)
            with ExitStack() as stack:
                options = self._parameters(controls, milp)
                if self._backend == "GUROBI":  # its own, since this thread may outlive the solve
                    options["env"] = stack.enter_context(new_environment())
                is_verbose = bool(controls.log_file) and self.logs_to_stdout
                raw = chain.solve_via_data(problem, data, verbose=is_verbose, solver_opts=options)
                if self._backend == "GUROBI":
                    stack.enter_context(raw["model"])
                solution = chain.invert(raw, inverse)
                return self._read(raw, solution.status, (solution.primal_vars or {}).get(z.id), milp)
        except cvxpy.SolverError as error:
            raise self.failure(error) from error

    def _parameters(self, controls: Controls, milp: Milp) -> dict[str, Any]:
        match self._backend:
            case "HIGHS":
                return highs.parameters(controls)
            case "SCIP":
                return {"scip_params": scip.parameters(controls, milp)}
            case "GUROBI":
                return gurobi.parameters(controls, milp)
            case "SCIPY":
                scipy.allow_highs_options()
                return {"scipy_options": {"method": "highs", **scipy.parameters(controls)}}
        return dict(controls.options)

    def _read(self, raw: Any, status: str, point: Any, milp: Milp) -> Outcome:
        match self._backend:
            case "HIGHS":
                return highs.read(raw["model_status"], raw["info"], point, milp)
            case "SCIP":
                return scip.read(raw["model"], point)
            case "GUROBI":
                return gurobi.read(raw["model"], point if raw["model"].SolCount else None)
            case "SCIPY":
                return scipy.read(raw, point, milp)
        if point is not None:
            return Outcome(Status.OPTIMAL, point, message=status)
        verdicts = {"infeasible": Status.INFEASIBLE, "unbounded": Status.UNBOUNDED}
        verdicts["infeasible_or_unbounded"] = Status.UNBOUNDED
        return Outcome(verdicts.get(status, Status.FAILED), message=status)
