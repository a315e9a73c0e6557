"""SCIP, through PySCIPOpt."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.core.milp import Milp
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
_LESS_STRONG_BRANCHING: dict[str, Any] = {"branching/relpscost/maxreliable": 1, "branching/relpscost/initcand": 20}
# Probing decides many pairs, but by default gives up before it has come to them.
_FOR_BOUND = _LESS_STRONG_BRANCHING | {"propagating/probing/maxtotaluseless": 500}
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
    takes_guide = True
    noise = re.compile(rb"\[[\w.]+:\d+\] ERROR: |Cannot set \w+ tolerance to small value")

    def _run(self, milp: Milp, controls: Controls) -> Outcome:
        from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING

        from bilevel_models.solvers.scip_handler import Handler

        model, columns = load(milp)
        if controls.guide:
            model.setHeuristics(SCIP_PARAMSETTING.OFF)
            model.setPresolve(SCIP_PARAMSETTING.FAST)
            model.setSeparating(SCIP_PARAMSETTING.OFF)
            model.setParams(_LESS_STRONG_BRANCHING)
        if controls.seeks_bound:
            model.setHeuristics(SCIP_PARAMSETTING.OFF)
            model.setSeparating(SCIP_PARAMSETTING.FAST)
            model.setParams(_FOR_BOUND)
        model.setParams(parameters(controls, milp) | {"misc/catchctrlc": False})
        if controls.log_file:
            model.setLogfile(controls.log_file)
        handler = Handler(columns, controls)
        if controls.separate or controls.guide:
            handler.attach(model)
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
        if handler.errors:
            raise handler.errors[0]
        outcome = read(model, best_point() if model.getNSols() else None)
        # Under a guide it holds no point, so an exhausted tree looks infeasible.
        if controls.guide and outcome.status is Status.INFEASIBLE and controls.guide.cutoff < np.inf:
            outcome = Outcome(Status.OPTIMAL, None, controls.guide.cutoff, outcome.nodes)
        model.free()
        return outcome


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
    from pyscipopt import Model

    from bilevel_models.solvers.scip_handler import finite, linear_row

    model = Model("bilevel")
    model.hideOutput()
    binary = milp.integer & (milp.lower >= 0) & (milp.upper <= 1)
    kinds = np.where(binary, "B", np.where(milp.integer, "I", "C"))
    columns = [
        model.addVar(
            column_names[j] if column_names else "", kinds[j], finite(milp.lower[j]), finite(milp.upper[j]), cost
        )
        for j, cost in enumerate(milp.cost)
    ]
    model.addObjoffset(milp.offset)
    for i in range(milp.height):
        overtime.check()
        row = linear_row(columns, milp.matrix, i, milp.row_lower[i], milp.row_upper[i])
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
