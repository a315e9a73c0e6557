"""Gurobi, through gurobipy."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import Rows
from bilevel_models.solvers.base import Adapter, Capabilities
from bilevel_models.solvers.controls import Controls, Outcome, Status
from bilevel_models.solvers.gurobi_licence import RESTRICTED_SIZE, environment, licence
from bilevel_models.solvers.options import OptionRules

_RESTRICTED_WITH_PRODUCTS = 200
# Presolve has lost optima by turning SOS1 constraints into big-Ms of its own, and by reasoning on tiny costs.
_CAREFUL = {"PreSOS1BigM": 0, "DualReductions": 0}
_STATUSES = {
    2: Status.OPTIMAL,
    3: Status.INFEASIBLE,
    4: Status.UNBOUNDED,
    5: Status.UNBOUNDED,
    9: Status.TIME_LIMIT,
    11: Status.INTERRUPTED,
    # A cutoff, and limits on iterations, nodes, solutions, the objective, work and memory
    **dict.fromkeys((6, 7, 8, 10, 15, 16, 17), Status.SOLVER_LIMIT),
}


def _option_names() -> list[str]:
    from gurobipy import GRB

    return [name for name in dir(GRB.Param) if not name.startswith("_")]


def _takes(name: str, value: Any) -> bool:
    """Gurobi moves a value into its range without a word."""
    import gurobipy

    with environment() as env, gurobipy.Model(env=env) as model:
        try:
            model.setParam(name, value)
            return bool(model.getParamInfo(name)[2] == value)
        except (gurobipy.GurobiError, TypeError, ValueError):
            return False


OPTION_RULES = OptionRules(
    "gurobi",
    _option_names,
    _takes,
    harmless=r"\w*Cuts|Cut(Agg)?Passes|GomoryPasses|(Time|Node|Work|Solution|Iteration|BarIter|Mem|SoftMem)Limit|Best(Obj|Bd)Stop"
    r"|MIPGap(Abs)?|MIPFocus|Heuristics|NoRelHeur\w+|RINS|ImproveStart\w+|(SubMIP|ZeroObj|MinRel)Nodes|PumpPasses|VarBranch|BranchDir"
    r"|(Node)?Method|Threads|Seed|Presolve|PrePasses|PreSparsify|PreCrush|Aggregate|Symmetry|Disconnected|DegenMoves|OBBT"
    r"|NumericFocus|IntegralityFocus|ScaleFlag|Quad|SimplexPricing|ConcurrentMIP|Nodefile\w+|DisplayInterval",
    tolerances="(Feasibility|IntFeas|Optimality)Tol",
    time_limit="TimeLimit",
    presolve="Presolve",
    reserved="OutputFlag|LogToConsole|LogFile|LazyConstraints",
)


class Gurobi(Adapter):
    name = "gurobi"
    option_rules = OPTION_RULES
    package = "gurobipy"
    capabilities = Capabilities(
        sos1=True, indicator=True, lazy=True, bilinear=True, start=True, progress=True, interrupt=True
    )
    is_prompt = True

    def licence(self) -> str:
        return f"restricted to {RESTRICTED_SIZE:,} variables and rows" if licence().is_restricted else "full"

    def unavailable(self) -> str | None:
        if missing := super().unavailable():
            return missing
        problem = licence().problem
        return problem and f"gurobi has no usable licence: {problem}"

    def refusal(self, milp: Milp) -> str | None:
        most_rows = 2 * milp.height + len(milp.sos1) + len(milp.indicators)
        if not len(milp.products) and max(milp.width, most_rows) <= RESTRICTED_SIZE:
            return None
        compact = milp.compact()[0]
        rows = sum(map(np.count_nonzero, compact.one_sided_rows())) + len(compact.sos1) + len(compact.indicators)
        if len(milp.products) and compact.width > _RESTRICTED_WITH_PRODUCTS and licence().is_restricted:
            return (
                f"with nonconvex products, Gurobi's restricted licence admits {_RESTRICTED_WITH_PRODUCTS} variables, "
                f"and this model has {compact.width:,}"
            )
        if max(compact.width, rows) <= RESTRICTED_SIZE or not licence().is_restricted:
            return None
        return (
            f"Gurobi's restricted licence admits {RESTRICTED_SIZE:,} variables and {RESTRICTED_SIZE:,} rows, "
            f"and this model has {compact.width:,} variables and {rows:,} rows"
        )

    def _run(self, milp: Milp, controls: Controls) -> Outcome:
        import gurobipy
        from gurobipy import GRB

        errors: list[BaseException] = []
        # What is left if it runs out of memory, since the model then answers no question.
        last = Outcome(Status.SOLVER_LIMIT, message="out of memory")

        def on_event(model: Any, where: int) -> None:
            nonlocal last
            if where == GRB.Callback.MIP:
                last = replace(last, bound=model.cbGet(GRB.Callback.MIP_OBJBND))
                controls.report(model.cbGet(GRB.Callback.MIP_OBJBST), last.bound)
            try:
                if where == GRB.Callback.MIPSOL:
                    last = replace(last, point=(point := model.cbGetSolution(columns)))
                    if controls.separate:
                        _add_lazy(model, columns.tolist(), controls.separate(point))
                elif (
                    where == GRB.Callback.MIPNODE
                    and controls.cut
                    and model.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL
                ):
                    _add_lazy(model, columns.tolist(), controls.cut(model.cbGetNodeRel(columns)))
            except BaseException as error:  # Gurobi would print it and carry on
                errors.append(error)
            if controls.must_stop or errors:
                model.terminate()

        try:
            with environment() as env, gurobipy.Model(env=env) as model:
                columns = _load(model, milp)
                if controls.start is not None:
                    columns.Start = controls.start
                for name, value in parameters(controls, milp).items():
                    model.setParam(name, value)
                model.optimize(on_event)
                if errors:
                    raise errors[0]
                return read(model, columns.X if model.SolCount else None)
        except gurobipy.GurobiError as error:
            if error.errno == GRB.Error.OUT_OF_MEMORY:
                return last
            raise self.failure(error) from error


def parameters(controls: Controls, milp: Milp) -> dict[str, Any]:
    """What the user has not asked for is left to gurobi.env."""
    threads = {"Threads": int(controls.threads)} if controls.threads else {}
    log = {"LogToConsole": 0, "OutputFlag": 1, "LogFile": controls.log_file} if controls.log_file else {}
    ours = (
        (_CAREFUL if milp.is_delicate else {})
        | threads
        | {
            "TimeLimit": controls.seconds_left,
            "MIPGap": float(controls.gap),
            "MIPGapAbs": controls.absolute_gap,
            "FeasibilityTol": controls.tolerance,
            "IntFeasTol": controls.tolerance,
            "OptimalityTol": controls.tolerance,
            "Presolve": -1 if controls.presolve else 0,
            "LazyConstraints": int(controls.separate is not None),
        }
    )
    return log | OPTION_RULES.merged(ours, controls.options, controls.presolve)


def read(model: Any, point: Any) -> Outcome:
    status = _STATUSES.get(model.Status, Status.FAILED)
    if model.IsMIP or model.NumQConstrs:
        bound = getattr(model, "ObjBound", -np.inf)
    else:
        bound = model.ObjVal if status is Status.OPTIMAL else -np.inf
    return Outcome(status, point, bound, int(getattr(model, "NodeCount", 0)), f"status {model.Status}")


def _load(model: Any, milp: Milp) -> Any:
    from gurobipy import GRB

    binary = milp.integer & (milp.lower >= 0) & (milp.upper <= 1)
    kinds = np.where(binary, GRB.BINARY, np.where(milp.integer, GRB.INTEGER, GRB.CONTINUOUS))
    columns = model.addMVar(milp.width, lb=milp.lower, ub=milp.upper, obj=milp.cost, vtype=kinds)
    model.ObjCon = milp.offset
    sides = (milp.row_lower, milp.row_lower, milp.row_upper)
    for rows, sense, side in zip(milp.one_sided_rows(), "=><", sides, strict=True):
        if rows.any():
            model.addMConstr(milp.matrix[rows], columns, sense, side[rows])
    each = columns.tolist()
    for first, second in milp.sos1:
        model.addSOS(GRB.SOS_TYPE1, [each[first], each[second]])
    for switch, value, column in milp.indicators:
        model.addGenConstrIndicator(each[switch], bool(value), each[column] <= 0)
    for product, first, second in milp.products:
        model.addConstr(each[product] == each[first] * each[second])
    return columns


def _add_lazy(model: Any, columns: list[Any], rows: Rows) -> None:
    import gurobipy

    for i, (sense, rhs) in enumerate(zip(rows.sense, rows.rhs, strict=True)):
        row = rows.matrix[[i]]
        model.cbLazy(gurobipy.LinExpr(row.data.tolist(), [columns[j] for j in row.indices]), "=><"[sense], rhs)
