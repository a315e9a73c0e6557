"""scipy.optimize.milp, which runs SciPy's own copy of HiGHS."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from bilevel_models.core.milp import Milp
from bilevel_models.solvers import highs
from bilevel_models.solvers.base import Adapter, Capabilities
from bilevel_models.solvers.controls import Controls, Outcome, Status

_STATUSES = {0: Status.OPTIMAL, 1: Status.TIME_LIMIT, 2: Status.INFEASIBLE, 3: Status.UNBOUNDED}


class Scipy(Adapter):
    name = "scipy"
    package = "scipy"
    family = "highs"
    capabilities = Capabilities()
    option_rules = highs.OPTION_RULES
    logs_to_stdout = True

    def _run(self, milp: Milp, controls: Controls) -> Outcome:
        from scipy import optimize

        milp = milp.with_offset_as_column()
        allow_highs_options()
        result = optimize.milp(
            milp.cost,
            integrality=milp.integer,
            bounds=optimize.Bounds(milp.lower, milp.upper),
            constraints=optimize.LinearConstraint(milp.matrix, milp.row_lower, milp.row_upper),
            options=parameters(controls),
        )
        return read(result, result.x, milp)


def allow_highs_options() -> None:
    """SciPy passes on the options that it does not list, tolerances among them, but warns. Call before each solve."""
    warnings.filterwarnings("ignore", message="Unrecognized options detected.*mip_feasibility_tolerance")


def parameters(controls: Controls) -> dict[str, Any]:
    ours = {
        "time_limit": controls.seconds_left,
        "presolve": "on" if controls.presolve else "off",
        "mip_rel_gap": float(controls.gap),
        "mip_abs_gap": controls.absolute_gap,
        "mip_feasibility_tolerance": controls.tolerance,
        "primal_feasibility_tolerance": controls.tolerance,
        "dual_feasibility_tolerance": controls.tolerance,
        "threads": int(controls.threads or 0),
    }
    both = highs.OPTION_RULES.merged(ours, controls.options, controls.presolve) | {"disp": bool(controls.log_file)}
    # SciPy has its own name for one option, and its own values for another.
    nodes = {"node_limit": both.pop("mip_max_nodes")} if "mip_max_nodes" in both else {}
    return both | nodes | {"presolve": both["presolve"] != "off"}


def read(result: Any, point: Any, milp: Milp) -> Outcome:
    status = _STATUSES.get(result.status, Status.FAILED)
    if "unbounded or infeasible" in result.message:
        status = Status.UNBOUNDED
    if status is Status.FAILED and "limit reached" in result.message:
        status = Status.SOLVER_LIMIT
    if status is Status.INFEASIBLE and "problem is infeasible" not in result.message:
        status = Status.FAILED  # SciPy gives a model error the same number
    bound = result.get("mip_dual_bound") if milp.integer.any() else result.fun if status is Status.OPTIMAL else None
    return Outcome(
        status, point, -np.inf if bound is None else bound, result.get("mip_node_count") or 0, result.message
    )
