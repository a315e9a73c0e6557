"""Writes the MILP as an MPS or LP file, with the user's names, units, sense and constant."""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np

from bilevel_models.common.errors import InputError, SolverError
from bilevel_models.common.files import replacing, suffix_of
from bilevel_models.core.milp import Milp
from bilevel_models.core.names import safe_names
from bilevel_models.core.scaling import scaled_matrix
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.kkt.model import SingleLevelModel
from bilevel_models.solvers import highs, scip


def write(model: SingleLevelModel, additions: Additions, path: str | os.PathLike[str]) -> None:
    milp, columns, rows = _in_user_units(model).compact(keep_first=model.kkt.problem.width)
    column_labels, row_labels = _labels(model, additions)
    labels = [column_labels[j] for j in columns], [row_labels[i] for i in rows]
    write_milp(milp, *labels, model.kkt.problem.leader.sense == "max", path)


def write_milp(
    milp: Milp, column_labels: list[str], row_labels: list[str], maximise: bool, path: str | os.PathLike[str]
) -> None:
    suffix = suffix_of(path)
    if suffix not in (".mps", ".lp"):
        raise InputError(f"{path}: a MILP is written as .mps or .lp; for equations, see to_latex")
    if suffix == ".lp" and milp.offset:  # readers of LP files disagree on how a constant is written
        milp, column_labels = milp.with_offset_as_column(), [*column_labels, "constant"]
    column_names, row_names = safe_names(column_labels), safe_names(row_labels)
    with replacing(path) as draft:
        # HiGHS writes the plainest files, but knows no SOS1 or indicator constraints.
        if milp.needs:
            model = scip.load(milp, column_names, row_names)[0]
            if maximise:
                model.setMaximize()
            model.writeProblem(str(draft), verbose=False)
        elif not highs.write(milp, column_names, row_names, maximise, draft):
            raise SolverError(f"HiGHS could not write {path}")


def _in_user_units(model: SingleLevelModel) -> Milp:
    """Columns and the objective return to the user's units. Each row is divided by the mean size of its entries."""
    milp, unit = model.milp, model.column_unit
    entries = scaled_matrix(milp.matrix, np.ones(milp.height), 1 / unit).tocoo()
    lengths = np.maximum(np.bincount(entries.row, minlength=milp.height), 1)
    factor = np.exp2(-np.round(np.bincount(entries.row, np.log2(np.abs(entries.data)), milp.height) / lengths))
    to_user = model.kkt.user_objective(1.0)
    return replace(
        milp,
        products=milp.products[:0],
        cost=milp.cost * to_user / unit,
        offset=milp.offset * to_user,
        lower=milp.lower * unit,
        upper=milp.upper * unit,
        matrix=scaled_matrix(milp.matrix, factor, 1 / unit),
        row_lower=milp.row_lower * factor,
        row_upper=milp.row_upper * factor,
    )


def _labels(model: SingleLevelModel, additions: Additions) -> tuple[list[str], list[str]]:
    problem, pairs = model.kkt.problem, model.kkt.conditions.labels()
    variables = [label for family in problem.variables.values() for label in family.labels()]
    columns = [
        *variables,
        *(f"dual.{label}" for label in pairs),
        *(f"active.{label}" for label in pairs),
        *(label for entry in additions.variables.values() for label in entry.family.labels()),
        *model.nonlinear.column_labels,
        *(f"{name}.{pairs[pair]}" for name, members in model.new_columns for pair in members),
    ]
    rows = [
        *(label for family in problem.constraints.values() for label in family.labels()),
        *(f"stationarity.{variables[column]}" for column in model.kkt.follower_columns),
        *(f"link.{variables[column]}" for column in problem.dual_links.column),
        *(label for family, _ in additions.constraints.values() for label in family.labels()),
        *model.nonlinear.row_labels,
        *(f"{name}.{pairs[pair]}" for name, members in model.new_rows for pair in members),
    ]
    rows += [f"tangent[{k}]" for k in range(model.milp.height - model.root_cuts - len(rows))]
    return columns, [*rows, *(f"cut[{k}]" for k in range(model.root_cuts))]
