"""SCIP, through PySCIPOpt."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import Rows
from bilevel_models.solvers.base import Adapter, Capabilities
from bilevel_models.solvers.controls import Controls, Outcome, Status
from bilevel_models.solvers.muting import overheard
from bilevel_models.solvers.options import OptionRules

# Substituting one variable for another loses small numbers next to large ones, and optima with them.
_CAREFUL: dict[str, Any] = {
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "numerics/epsilon": tolerances.SCIP_EPSILON,
    "constraints/SOS1/sepafreq": -1,  # the cuts that it derives from SOS1 constraints have removed optima
    "misc/allowstrongdualreds": False,  # and so have its dual reductions, next to indicator constraints
    "misc/allowweakdualreds": False,
}
# Less strong branching, which takes most of the time where the tree is small and its LPs are large.
_FOR_BOUND: dict[str, Any] = {"branching/relpscost/maxreliable": 1, "branching/relpscost/initcand": 20}
# Probing decides many pairs, but by default gives up before it has come to them.
_FOR_BOUND["propagating/probing/maxtotaluseless"] = 500
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.UNBOUNDED,
    "timelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.INTERRUPTED,
}


def _option_names() -> list[str]:
    from pyscipopt import Model

    return list(Model().getParams())


def _takes(name: str, value: Any) -> bool:
    from pyscipopt import Model

    model = Model()
    try:
        with overheard():
            model.setParam(name, value)
    except Exception:  # PySCIPOpt raises nothing more specific
        return False
    return bool(model.getParam(name) == value)


OPTION_RULES = OptionRules(
    "scip",
    _option_names,
    _takes,
    harmless=r"(limits|heuristics|separating|branching|nodeselection|randomization|display|table|timing|memory|estimation"
    r"|conflict|history)/.*|presolving/(\w+/)?(maxrounds|maxrestarts)|propagating/(\w+/)?(freq|maxprerounds|maxrounds\w*)"
    r"|lp/(initalgorithm|resolvealgorithm|pricing|scaling|threads|presolving)",
    tolerances="numerics/(feastol|dualfeastol)",
    time_limit="limits/time",
    presolve="presolving/maxrounds",
    reserved="misc/catchctrlc",
)


class Scip(Adapter):
    name = "scip"
    option_rules = OPTION_RULES
    package = "pyscipopt"
    capabilities = Capabilities(
        sos1=True, indicator=True, lazy=True, bilinear=True, start=True, progress=True, interrupt=True
    )
    noise = re.compile(rb"\[[\w.]+:\d+\] ERROR: |Cannot set \w+ tolerance to small value")

    def _run(self, milp: Milp, controls: Controls) -> Outcome:
        from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING

        model, columns = load(milp)
        if controls.seeks_bound:
            model.setHeuristics(SCIP_PARAMSETTING.OFF)
            model.setSeparating(SCIP_PARAMSETTING.FAST)
            model.setParams(_FOR_BOUND)
        model.setParams(parameters(controls, milp) | {"misc/catchctrlc": False})
        if controls.log_file:
            model.setLogfile(controls.log_file)
        errors = _enforce_lazily(model, columns, controls.separate, controls.cut) if controls.separate else []
        if controls.start is not None:
            start = model.createPartialSol() if len(milp.indicators) else model.createSol()
            for column, value in zip(columns, controls.start, strict=True):
                model.setSolVal(start, column, value)
            model.addSol(start)

        def best_point() -> Floats:
            best = model.getBestSol()
            return np.array([model.getSolVal(best, column) for column in columns])

        def on_event(model: Any, event: Any) -> None:
            controls.report(model.getPrimalbound(), model.getDualbound())
            if controls.keep and event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
                controls.keep(best_point())
            if controls.must_stop:
                model.interruptSolve()

        events = [SCIP_EVENTTYPE.NODEFOCUSED, SCIP_EVENTTYPE.LPSOLVED, SCIP_EVENTTYPE.ROWADDEDSEPA]
        if controls.keep:
            events += [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.PRESOLVEROUND]
        model.attachEventHandlerCallback(on_event, events)
        try:
            # In a thread of its own it must let go of the interpreter, or nothing could watch it.
            model.optimizeNogil() if controls.keep else model.optimize()
        except Exception as error:  # PySCIPOpt raises nothing more specific
            return Outcome(Status.FAILED, message=str(error))
        if errors:
            raise errors[0]
        outcome = read(model, best_point() if model.getNSols() else None)
        model.free()
        return outcome


def _enforce_lazily(
    model: Any, columns: list[Any], separate: Callable[[Floats], Rows], cut: Callable[[Floats], Rows] | None
) -> list[BaseException]:
    """Returns a list that catches what `separate` raises, since SCIP would print that and carry on."""
    from pyscipopt import SCIP_RESULT, Conshdlr, ExprCons, quicksum

    errors: list[BaseException] = []

    def judge(solution: Any, if_broken: Any, find: Callable[[Floats], Rows] = separate) -> dict[str, Any]:
        try:
            rows = find(np.array([model.getSolVal(solution, column) for column in columns]))
        except BaseException as error:
            errors.append(error)
            model.interruptSolve()
            return {"result": SCIP_RESULT.INFEASIBLE}
        for i in range(len(rows.rhs) if if_broken == SCIP_RESULT.CONSADDED else 0):
            row = rows.matrix[[i]]
            terms = quicksum(a * columns[j] for j, a in zip(row.indices.tolist(), row.data.tolist(), strict=True))
            model.addCons(ExprCons(terms, lhs=_finite(rows.lower[i]), rhs=_finite(rows.upper[i])))
        return {"result": if_broken if len(rows.rhs) else SCIP_RESULT.FEASIBLE}

    class Lazy(Conshdlr):
        def conscheck(self, constraints: Any, solution: Any, *flags: Any) -> dict[str, Any]:
            return judge(solution, SCIP_RESULT.INFEASIBLE)

        def consenfolp(self, *state: Any) -> dict[str, Any]:
            return judge(None, SCIP_RESULT.CONSADDED)

        consenfops = consenfolp

        def conssepalp(self, *state: Any) -> dict[str, Any]:
            is_cut = cut is not None and judge(None, SCIP_RESULT.CONSADDED, cut)["result"] == SCIP_RESULT.CONSADDED
            return {"result": SCIP_RESULT.CONSADDED if is_cut else SCIP_RESULT.DIDNOTFIND}

        def conslock(self, constraint: Any, kind: Any, positive: int, negative: int) -> None:
            """Any column may stand in a later row, so presolve must not push it either way."""
            for column in columns:
                model.addVarLocksType(model.getTransformedVar(column), kind, positive + negative, positive + negative)

    last = -9_000_000
    timing = {"enfopriority": last, "chckpriority": last, "sepafreq": -1 if cut is None else 1}
    model.includeConshdlr(Lazy(), "lazy", "rows added on demand", needscons=False, **timing)
    # Symmetry and independent components are read from the rows that are there at the start.
    model.setParams(
        {"misc/usesymmetry": 0, "constraints/components/maxprerounds": 0, "constraints/components/propfreq": -1}
    )
    return errors


def _finite(bound: float) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def parameters(controls: Controls, milp: Milp) -> dict[str, Any]:
    ours = (_CAREFUL if milp.is_delicate else {}) | {
        "limits/time": controls.seconds_left,
        "limits/gap": float(controls.gap),
        "limits/absgap": controls.absolute_gap,
        "numerics/feastol": controls.tolerance,
        "presolving/maxrounds": -1 if controls.presolve else 0,
    }
    return OPTION_RULES.merged(ours, controls.options, controls.presolve)


def load(
    milp: Milp, column_names: list[str] | None = None, row_names: list[str] | None = None
) -> tuple[Any, list[Any]]:
    from pyscipopt import ExprCons, Model, quicksum

    model = Model("bilevel")
    model.hideOutput()
    binary = milp.integer & (milp.lower >= 0) & (milp.upper <= 1)
    kinds = np.where(binary, "B", np.where(milp.integer, "I", "C"))
    columns = [
        model.addVar(
            column_names[j] if column_names else "", kinds[j], _finite(milp.lower[j]), _finite(milp.upper[j]), cost
        )
        for j, cost in enumerate(milp.cost)
    ]
    model.addObjoffset(milp.offset)
    starts, indices, values = milp.matrix.indptr, milp.matrix.indices.tolist(), milp.matrix.data.tolist()
    for i in range(milp.height):
        overtime.check()
        terms = quicksum(values[k] * columns[indices[k]] for k in range(starts[i], starts[i + 1]))
        row = ExprCons(terms, lhs=_finite(milp.row_lower[i]), rhs=_finite(milp.row_upper[i]))
        model.addCons(row, name=row_names[i] if row_names else "")
    for number, (first, second) in enumerate(milp.sos1):
        model.addConsSOS1([columns[first], columns[second]], [1.0, 2.0], name=f"_sos{number}")
    for number, (switch, value, column) in enumerate(milp.indicators):
        model.addConsIndicator(columns[column] <= 0, columns[switch], activeone=bool(value), name=f"_when{number}")
    for product, first, second in milp.products:
        model.addCons(columns[product] == columns[first] * columns[second])
    return model, columns


def read(model: Any, point: Any) -> Outcome:
    status = model.getStatus()
    other = Status.SOLVER_LIMIT if status.endswith("limit") else Status.FAILED
    return Outcome(_STATUSES.get(status, other), point, model.getDualbound(), model.getNTotalNodes(), status)
