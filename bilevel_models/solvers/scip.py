"""SCIP, through PySCIPOpt."""

from __future__ import annotations

from typing import Any

import numpy as np

from bilevel_models.milp import Milp
from bilevel_models.solvers.base import Adapter, Capabilities, Controls, Outcome, Status

# Substituting one variable for another loses small numbers next to large ones, and optima with them.
_CAREFUL: dict[str, Any] = {
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "numerics/epsilon": 1e-11,
    "constraints/SOS1/sepafreq": -1,  # the cuts that it derives from SOS1 constraints have removed optima
    "misc/allowstrongdualreds": False,  # and so have its dual reductions, next to indicator constraints
    "misc/allowweakdualreds": False,
}
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
    "inforunbd": Status.UNBOUNDED,
    "timelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.INTERRUPTED,
}


class Scip(Adapter):
    name = "scip"
    package = "pyscipopt"
    capabilities = Capabilities(sos1=True, indicator=True, start=True, progress=True, interrupt=True)

    def _run(self, milp: Milp, controls: Controls) -> Outcome:
        from pyscipopt import SCIP_EVENTTYPE

        model, columns = load(milp)
        model.setParams(parameters(controls, milp) | {"misc/catchctrlc": False})
        if controls.start is not None:
            start = model.createPartialSol() if len(milp.indicators) else model.createSol()
            for column, value in zip(columns, controls.start, strict=True):
                model.setSolVal(start, column, value)
            model.addSol(start)

        def on_event(model: Any, event: Any) -> None:
            controls.report(model.getPrimalbound(), model.getDualbound())
            if controls.stop.is_set():
                model.interruptSolve()

        events = [SCIP_EVENTTYPE.NODEFOCUSED, SCIP_EVENTTYPE.LPSOLVED, SCIP_EVENTTYPE.ROWADDEDSEPA]
        model.attachEventHandlerCallback(on_event, events)
        try:
            model.optimize()
        except Exception as error:  # PySCIPOpt raises nothing more specific
            return Outcome(Status.FAILED, message=str(error))
        point = None
        if model.getNSols():
            best = model.getBestSol()
            point = np.array([model.getSolVal(best, column) for column in columns])
        outcome = read(model, point)
        model.free()
        return outcome


def parameters(controls: Controls, milp: Milp) -> dict[str, Any]:
    return (_CAREFUL if milp.is_delicate else {}) | {
        "limits/time": controls.seconds_left,
        "limits/gap": float(controls.gap),
        "limits/absgap": controls.absolute_gap,
        "numerics/feastol": controls.tolerance,
        "presolving/maxrounds": -1 if controls.presolve else 0,
    }


def load(
    milp: Milp, column_names: list[str] | None = None, row_names: list[str] | None = None
) -> tuple[Any, list[Any]]:
    from pyscipopt import ExprCons, Model, quicksum

    def finite(bound: float) -> float | None:
        return float(bound) if np.isfinite(bound) else None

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
    starts, indices, values = milp.matrix.indptr, milp.matrix.indices.tolist(), milp.matrix.data.tolist()
    for i in range(milp.height):
        terms = quicksum(values[k] * columns[indices[k]] for k in range(starts[i], starts[i + 1]))
        row = ExprCons(terms, lhs=finite(milp.row_lower[i]), rhs=finite(milp.row_upper[i]))
        model.addCons(row, name=row_names[i] if row_names else "")
    for number, (first, second) in enumerate(milp.sos1):
        model.addConsSOS1([columns[first], columns[second]], [1.0, 2.0], name=f"_sos{number}")
    for number, (switch, value, column) in enumerate(milp.indicators):
        model.addConsIndicator(columns[column] <= 0, columns[switch], activeone=bool(value), name=f"_when{number}")
    return model, columns


def read(model: Any, point: Any) -> Outcome:
    status = model.getStatus()
    return Outcome(_STATUSES.get(status, Status.FAILED), point, model.getDualbound(), model.getNTotalNodes(), status)
