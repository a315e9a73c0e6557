"""HiGHS, through highspy."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.common.errors import NumericalError, SolverError
from bilevel_models.core.milp import Milp
from bilevel_models.solvers.base import Adapter, Capabilities
from bilevel_models.solvers.controls import Controls, Outcome, Status
from bilevel_models.solvers.options import OptionRules

STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.UNBOUNDED,
    "kTimeLimit": Status.TIME_LIMIT,
    "kInterrupt": Status.INTERRUPTED,
}
_LIMITS = ("kSolutionLimit", "kIterationLimit", "kObjectiveBound", "kObjectiveTarget", "kMemoryLimit")
_FOR_BOUND = {"mip_heuristic_effort": 0.0, "mip_pscost_minreliable": 2}
_FOR_BOUND |= {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
_QP_OPTIONS = {"qp_regularization_value": 0.0, "qp_iteration_limit": 10_000}
_QP_SECONDS = 5.0


def _option_names() -> list[str]:
    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        set_options(highs, {"output_flag": False})
        highs.writeOptions(str(path := Path(folder, "options.txt")))
        return re.findall(r"^(\w+) = ", path.read_text(encoding="utf-8"), re.MULTILINE)


def _takes(name: str, value: Any) -> bool:
    highs = highspy.Highs()
    set_options(highs, {"output_flag": False})
    return bool(highs.setOptionValue(name, value) != highspy.HighsStatus.kError)


OPTION_RULES = OptionRules(
    "highs",
    _option_names,
    _takes,
    harmless=r"presolve\w*|parallel|threads|random_seed|time_limit|simplex_\w*(strategy|limit|concurrency)|log_dev_level"
    r"|mip_(heuristic|max|allow|pool|pscost|min|detect|lp|ipm|report|root|lifting)_\w+|mip_(rel|abs)_gap|objective_target",
    tolerances=r"(mip|primal|dual)_feasibility_tolerance",
    time_limit="time_limit",
    presolve="presolve",
    reserved="output_flag|log_to_console|log_file",
)


class Highs(Adapter):
    name = "highs"
    option_rules = OPTION_RULES
    package = "highspy"
    capabilities = Capabilities(start=True, progress=True, interrupt=True)

    def _run(self, milp: Milp, controls: Controls) -> Outcome:
        highs = load(milp, (_FOR_BOUND if controls.seeks_bound else {}) | parameters(controls))
        if controls.most_nodes is not None:
            set_options(highs, {"mip_max_nodes": controls.most_nodes})
        if controls.start is not None and milp.integer.any():
            highs.setSolution(milp.width, np.arange(milp.width, dtype=np.int32), controls.start)

        def on_mip(event: Any) -> None:
            controls.report(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
            event.interrupt(controls.must_stop)

        highs.cbMipInterrupt += on_mip
        if keep := controls.keep:
            highs.cbMipImprovingSolution += lambda event: keep(np.array(event.data_out.mip_solution))
            heed_stop(highs, controls)
        with own_thread_pool(controls.threads):
            highs.run()
        return read(highs.getModelStatus().name, highs.getInfo(), np.array(highs.getSolution().col_value), milp)


def heed_stop(highs: highspy.Highs, controls: Controls) -> None:
    """It costs a call at every iteration of an LP, so only large ones are worth it."""
    highs.cbSimplexInterrupt += lambda event: event.interrupt(controls.must_stop)
    highs.cbIpmInterrupt += lambda event: event.interrupt(controls.must_stop)


def parameters(controls: Controls) -> dict[str, Any]:
    ours = {
        "time_limit": controls.seconds_left,
        "mip_rel_gap": float(controls.gap),
        "mip_abs_gap": controls.absolute_gap,
        "mip_feasibility_tolerance": controls.tolerance,
        "primal_feasibility_tolerance": controls.tolerance,
        "dual_feasibility_tolerance": controls.tolerance,
        "presolve": "on" if controls.presolve else "off",
        "threads": int(controls.threads or overtime.current().threads or 0),
    }
    log = {"log_to_console": False, "output_flag": True, "log_file": controls.log_file} if controls.log_file else {}
    return OPTION_RULES.merged(ours, controls.options, controls.presolve) | log


def load(milp: Milp, options: dict[str, Any]) -> highspy.Highs:
    """A silent HiGHS that holds the model. highspy reports errors by return value, so each one is checked."""
    highs = highspy.Highs()
    set_options(highs, {"log_to_console": False, "output_flag": False, **options})
    pass_model(highs, milp)
    return highs


def set_options(highs: highspy.Highs, options: dict[str, Any]) -> None:
    for name, value in options.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS refused the option {name} = {value!r}")


def pass_model(highs: highspy.Highs, milp: Milp) -> None:
    matrix = milp.matrix
    status = highs.passModel(
        *(milp.width, milp.height, matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)),
        *(milp.offset, milp.cost, milp.lower, milp.upper, milp.row_lower, milp.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, milp.integer.astype(np.int32)),
    )
    if status == highspy.HighsStatus.kError:
        raise NumericalError("HiGHS refused the model: its numbers span too many orders of magnitude")


def solve_qp(lp: Milp, squared: Ints) -> Floats | None:
    """The optimum once the squares of these columns, in rising order, are added to the cost. None if HiGHS fails."""
    controls = Controls(tolerance=tolerances.LP).within(min(_QP_SECONDS, overtime.current().seconds_left))
    highs = load(lp, parameters(controls) | _QP_OPTIONS)
    starts = np.searchsorted(squared, np.arange(lp.width + 1)).astype(np.int32)
    highs.passHessian(lp.width, len(squared), 1, starts, squared.astype(np.int32), np.full(len(squared), 2.0))
    highs.run()
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return np.array(highs.getSolution().col_value) if is_solved else None


def write(milp: Milp, column_names: list[str], row_names: list[str], maximise: bool, path: Path) -> bool:
    """Write an MPS or LP file, by its suffix. False if that fails."""
    highs = load(milp, {"small_matrix_value": tolerances.SMALLEST_WRITTEN})
    for j, name in enumerate(column_names):
        highs.passColName(j, name)
    for i, name in enumerate(row_names):
        highs.passRowName(i, name)
    if maximise:
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return bool(highs.writeModel(str(path)) != highspy.HighsStatus.kError)


def read(model_status: str, info: Any, values: Floats, milp: Milp) -> Outcome:
    status = STATUSES.get(model_status, Status.SOLVER_LIMIT if model_status in _LIMITS else Status.FAILED)
    point = values if info.primal_solution_status == int(highspy.kSolutionStatusFeasible) else None
    if status is Status.OPTIMAL:
        point = values
    if milp.integer.any():
        return Outcome(status, point, info.mip_dual_bound, max(info.mip_node_count, 0), model_status)
    return Outcome(
        status, point, info.objective_function_value if status is Status.OPTIMAL else -np.inf, 0, model_status
    )


@contextmanager
def own_thread_pool(threads: int | None) -> Iterator[None]:
    """HiGHS keeps one pool of threads and fails when a later run asks for another size."""
    is_new = threads and threads != overtime.current().threads
    if is_new:
        highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        if is_new:
            highspy.Highs.resetGlobalScheduler(True)
