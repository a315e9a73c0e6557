"""Writes a linear bilevel problem in the part of the format on which every version of MibS agrees."""

from __future__ import annotations

import gzip
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arguments import as_path
from bilevel_models.common.arrays import Bools
from bilevel_models.common.errors import InputError, ModelError
from bilevel_models.common.files import replacing
from bilevel_models.core.family import Family
from bilevel_models.core.names import safe_names
from bilevel_models.core.problem import LEADER, Problem
from bilevel_models.instances.mibs.interdiction import Interdiction, as_interdiction
from bilevel_models.instances.mibs.program import COLUMN_DIMS, ROW_DIMS, Follower, Program
from bilevel_models.instances.mibs.reader import beside, is_mps

# No row gets this name from `safe_names`.
_OBJECTIVE = "obj"


def write_mibs(problem: Problem, path: str | os.PathLike[str], general: bool = False) -> dict[str, Any]:
    if not is_mps(as_path(path)):
        raise InputError(f"{path}: a bilevel model is written as .mps or .mps.gz")
    _require_linear(problem)
    program, follower = _as_program(problem)
    title = safe_names([beside(path, "").name or "model"])[0]
    found = None if general else as_interdiction(program, follower)
    files = _interdiction_files(found, title) if found else (_mps_lines(program, title), _aux_lines(follower))
    mps, aux = ("\n".join([*lines, ""]).encode() for lines in files)
    # MibS unpacks an MPS file, but not an AUX file.
    aux_path = beside(path, ".aux")
    with replacing(path) as mps_draft, replacing(aux_path) as aux_draft:
        mps_draft.write_bytes(gzip.compress(mps, mtime=0) if Path(path).suffix.lower() == ".gz" else mps)
        aux_draft.write_bytes(aux)
    return {
        "file": str(path),
        "aux_file": str(aux_path),
        "columns": len(program.columns),
        "rows": len(program.rows),
        "follower_columns": len(follower.columns),
        "follower_rows": len(follower.rows),
        "negated": problem.leader.sense == "max",
        "form": "interdiction" if found else "general",
        "blockers": dict(zip(found.program.columns, found.blockers, strict=True)) if found else {},
    }


def _require_linear(problem: Problem) -> None:
    def refuse(what: str) -> None:
        raise ModelError(f"MPS + AUX holds only linear models, and {what}")

    for name, objective in (("leader", problem.leader), *problem.followers.items()):
        if len(pairs := np.transpose(objective.products.nonzero())):
            refuse(f"the objective of {name!r} holds {problem.product_label(*pairs[0])}")
    rows, columns = problem.rivals_in_rows
    if len(rows):
        raise ModelError(
            f"MPS + AUX holds only one follower, and constraint {problem.row_label(rows[0])} holds "
            f"{problem.column_label(columns[0])}, which belongs to another"
        )
    if problem.duals:
        refuse(f"the leader reads the dual {next(iter(problem.duals))!r}")
    terms = problem.rows.products
    if len(terms):
        product = problem.product_label(terms.price[0], terms.quantity[0])
        refuse(f"constraint {problem.row_label(terms.row[0])} holds {product}")
    if len(problem.leader.curves):
        refuse(f"the leader has the convex cost {problem.leader.curves.labels[0]}")
    numbers = (problem.rows.matrix.data, problem.leader.linear, problem.costs.fixed, problem.leader.constant)
    if (largest := np.abs(np.hstack(numbers)).max()) >= tolerances.INFINITY:
        raise ModelError(f"MPS + AUX cannot hold the coefficient {largest:g}, which would count as infinite")


def _as_program(problem: Problem) -> tuple[Program, Follower]:
    """Both levels minimise. MibS stops at an equality and drops a constant, so they become two rows and a column."""
    is_reply = problem.blocks.of_column >= 0
    labels = _labels(problem.constraints, ROW_DIMS)
    sides = [
        (row, side, labels[row] if sense else f"{labels[row]}.{'lower' if side > 0 else 'upper'}")
        for row, sense in enumerate(problem.rows.sense)
        for side in ((sense,) if sense else (1, -1))
    ]
    rows, senses = np.array([side[:2] for side in sides], dtype=int).reshape(-1, 2).T
    program = Program(
        columns=_labels(problem.variables, COLUMN_DIMS),
        lower=problem.lower,
        upper=problem.upper,
        integer=problem.integer,
        rows=safe_names([side[2] for side in sides]),
        matrix=problem.rows.matrix[rows],
        row_lower=np.where(senses > 0, problem.rows.rhs[rows], -np.inf),
        row_upper=np.where(senses < 0, problem.rows.rhs[rows], np.inf),
        sense="min",
        cost=problem.leader.sign * problem.leader.linear,
        offset=problem.leader.sign * problem.leader.constant,
        notices=["The model's leader maximises; this objective is its negative."] * (problem.leader.sense == "max"),
    )
    if program.offset:
        columns, integer = [*program.columns, "constant"], np.append(program.integer, True)
        program = replace(program.with_offset_as_column(), columns=columns, integer=integer)
    follower_rows = np.flatnonzero(problem.row_owner[rows] != LEADER)
    follower = Follower(np.flatnonzero(is_reply), follower_rows, "min", problem.costs.fixed[is_reply])
    return replace(program, columns=safe_names(program.columns)), follower


def _labels(families: dict[str, Family], file_dims: dict[str, str]) -> list[str]:
    """A label for each column or row, in order. What was read from an MPS file gets its own names back."""
    labels: dict[int, str] = {}
    for name, family in families.items():
        is_from_file = family.index.dims == (file_dims.get(name),)
        own = map(str, family.index[file_dims[name]].values[family.present]) if is_from_file else family.labels()
        labels.update(zip(family.positions.tolist(), own, strict=True))
    return [labels[position] for position in range(len(labels))]


def _interdiction_files(found: Interdiction, title: str) -> tuple[Iterable[str], Iterable[str]]:
    """The form has no place for the leader's names, so comments keep them."""
    notices = [
        "Interdiction: this is the follower alone. The leader minimises the negative of this objective.",
        *(f"{name} blocks {column}" for name, column in zip(found.blockers, found.program.columns, strict=True)),
    ]
    costs = (f"IC {_number(cost)}" for cost in found.blocking_cost)
    aux = [*_aux_lines(found.follower), *costs, f"IB {_number(found.budget)}"]
    return _mps_lines(replace(found.program, notices=notices), title), aux


def _mps_lines(program: Program, title: str) -> Iterator[str]:
    has_floor = np.isfinite(program.row_lower)
    yield from (f"* {notice}" for notice in program.notices)
    # Without the word FREE, MibS's reader guesses that names fill fixed columns.
    yield from (f"NAME          {title} FREE", "ROWS", _line("N", _OBJECTIVE))
    yield from (_line("G" if is_floor else "L", row) for row, is_floor in zip(program.rows, has_floor, strict=True))
    yield "COLUMNS"
    yield from _column_lines(program)
    yield "RHS"
    for row, rhs in zip(program.rows, np.where(has_floor, program.row_lower, program.row_upper), strict=True):
        yield _line("", "RHS", row, _number(rhs))
    # Readers differ on default bounds, so none is left to them.
    yield "BOUNDS"
    for name, low, high in zip(program.columns, program.lower, program.upper, strict=True):
        if low == high:
            yield _line("FX", "BND", name, _number(low))
        elif low == -np.inf and high == np.inf:
            yield _line("FR", "BND", name)
        else:
            yield _line("MI", "BND", name) if low == -np.inf else _line("LO", "BND", name, _number(low))
            yield _line("PL", "BND", name) if high == np.inf else _line("UP", "BND", name, _number(high))
    yield "ENDATA"


def _column_lines(program: Program) -> Iterator[str]:
    matrix = program.matrix.tocsc()
    padded: Bools = np.pad(program.integer, 1)
    for column, name in enumerate(program.columns):
        before, is_integer, after = padded[column : column + 3]
        if is_integer and not before:
            yield _line("", "MARKER", "'MARKER'", "'INTORG'")
        yield _line("", name, _OBJECTIVE, _number(program.cost[column]))
        for entry in range(*matrix.indptr[column : column + 2]):
            yield _line("", name, program.rows[matrix.indices[entry]], _number(matrix.data[entry]))
        if is_integer and not after:
            yield _line("", "MARKER", "'MARKER'", "'INTEND'")


def _aux_lines(follower: Follower) -> Iterator[str]:
    yield from (f"N {len(follower.columns)}", f"M {len(follower.rows)}")
    yield from (f"LC {column}" for column in follower.columns)
    yield from (f"LR {row}" for row in follower.rows)
    yield from (f"LO {_number(cost)}" for cost in follower.cost)
    yield "OS 1"


def _line(kind: str, *fields: str) -> str:
    return f" {kind:2} {'  '.join(field.ljust(8) for field in fields)}".rstrip()


def _number(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")
