"""Has SCIP read an MPS file. It takes `1,5` for 1 and skips unknown rows, so the strict linear reader must agree."""

from __future__ import annotations

import re

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.errors import InputError, ModelError, naming
from bilevel_models.instances.mibs.mps import parse_mps
from bilevel_models.instances.mibs.program import Program
from bilevel_models.instances.mibs.text import Text, quoted
from bilevel_models.solvers.readers import scip
from bilevel_models.solvers.readers.statement import Statement, refusal

_ROWS = re.compile(r"^\s*ROWS\s*$(.*?)^\s*COLUMNS\s*$", re.IGNORECASE | re.MULTILINE | re.DOTALL)
_FREE_ROW = re.compile(r"^[ \t]*N[ \t]+(\S+)", re.IGNORECASE | re.MULTILINE)
_QUADRATIC_SECTION = re.compile(r"^(?:QUADOBJ|QMATRIX|QCMATRIX)(?:[ \t].*)?\n(?:[ \t*].*\n|\n)*", re.MULTILINE)


def read(text: Text) -> Statement:
    if (rows := _ROWS.search(text.content)) and len(free := _FREE_ROW.findall(rows[1])) > 1:
        raise refusal(f"{text.source}: several objectives (the rows {free[0]!r} and {free[1]!r} have the type N)")
    linear = _QUADRATIC_SECTION.sub(lambda section: "\n" * section[0].count("\n"), text.content)
    try:
        program = parse_mps(Text(text.source, linear))
    except InputError as error:
        raise (ModelError if "is not supported" in str(error) else InputError)(str(error)) from None
    if program.sense == "min" and text.content.startswith("*SENSE:Maximize"):
        raise text.error(1, "only this comment says to maximise; add the section OBJSENSE with MAX, or remove it")
    _check_quadratic_terms(text, set(program.columns))
    with naming(text.source):
        statement = scip.read(linear, ".mps")
        if what := _difference(statement, program):
            raise InputError(
                f"readers of MPS files differ on {what}; give both bounds of each column, write exponents with E, "
                "indent the data, and put the headings in capitals"
            )
        return statement if linear == text.content else scip.read(text.content, ".mps")


def _check_quadratic_terms(text: Text, columns: set[str]) -> None:
    for section in _QUADRATIC_SECTION.finditer(text.content):
        first = text.content.count("\n", 0, section.start()) + 2
        for number, line in enumerate(section[0].split("\n")[1:], start=first):
            if line.startswith("*") or not (words := line.split()):
                continue
            if len(words) != 3 or not columns.issuperset(words[:2]) or "d" in words[2].lower():
                raise text.error(number, f"a quadratic term is two columns and a number, not {quoted(line.strip())}")
            text.number(number, words[2], "a coefficient")


def _difference(statement: Statement, program: Program) -> str | None:
    """The first thing that the two readings differ on."""
    ranges = enumerate(zip(program.rows, program.row_lower, program.row_upper, strict=True))
    sides = np.array([(row, *side[1:]) for row, limits in ranges for side in scip.sides_of(*limits)]).reshape(-1, 3)
    row, rows, objective = sides[:, 0].astype(int), statement.rows, statement.objective
    if rows.matrix.shape != (len(row), len(program.columns)):
        return "its rows and columns"
    if objective.sense != program.sense or _differ(objective.constant, program.offset):
        return "its objective"
    by_column = (statement.lower, statement.upper, statement.integer, objective.linear)
    expected = (program.lower, program.upper, program.integer, program.cost)
    if len(wrong := np.flatnonzero(_differ(by_column, expected))):
        return f"the column {quoted(program.columns[wrong[0]])}"
    has_other_terms = abs(rows.matrix - program.matrix[row]).sum(axis=1) > scip.SMALLEST * rows.matrix.shape[1]
    if len(wrong := np.flatnonzero(has_other_terms | _differ((rows.sense, rows.rhs), sides.T[1:]))):
        return f"the row {quoted(program.rows[row[wrong[0]]])}"
    return None


def _differ(first: object, second: object) -> np.ndarray:
    """For each column of two tables."""
    tables = (np.atleast_2d(np.array(table, dtype=float)) for table in (first, second))
    left, right = (table.clip(-tolerances.INFINITY, tolerances.INFINITY) for table in tables)
    return np.asarray(~np.isclose(left, right, rtol=tolerances.ROUNDING, atol=scip.SMALLEST).all(axis=0))
