"""Turns the indexed form into marks on a page: chooses letters and names, and keeps the legend that explains them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, count

import numpy as np
import pandas as pd

from bilevel_models.display.equations.indexed import (
    At,
    Axis,
    Comparison,
    Condition,
    Entry,
    Equation,
    Expression,
    Factor,
    Index,
    Sheet,
    Table,
    Term,
)
from bilevel_models.display.wording import label

_LONGEST_NAME, _MOST_LABELS, _LARGEST_DIVISOR = 32, 4, 10_000
_TIMES = ("slot", "hour", "snapshot", "timestep")
_LETTERS = "ijkmnpqrsuvwabdefghlty"


@dataclass(frozen=True)
class Mark:
    """A "variable", "data", "coefficient", "letter", "set", "label", "word", "number" or "sign", with its scripts."""

    kind: str
    text: str
    below: tuple[Marks, ...] = ()
    above: Marks = ()


Marks = tuple[Mark, ...]


@dataclass(frozen=True)
class Line:
    """It may break between its `pieces`."""

    name: str
    pieces: list[Marks]
    quantifier: Marks
    count: int


def sign(text: str) -> Mark:
    return Mark("sign", text)


def typeset(mark: Mark) -> Mark:
    """Where there are superscripts, a coefficient's number is one."""
    if mark.kind != "coefficient":
        return mark
    return Mark("letter", "c", mark.below, (sign("("), Mark("number", mark.text[1:]), sign(")")))


def joined(parts: Iterable[Marks], between: str = "comma") -> Marks:
    return tuple(mark for part in parts for mark in (sign(between), *part))[1:]


class Notation:
    """`sections` and `legend` are all that a writer needs."""

    def __init__(self, sheet: Sheet) -> None:
        self.title, self.summary = sheet.title, sheet.summary
        self._taken, self._names = set(sheet.names), dict[Hashable, str]()
        self._numbers = {stem: count(1) for stem in "cDi"}
        self._axes, self._tables, self._remarks = dict[Axis, str](), dict[Table, Mark](), dict[str, Marks]()
        self.sections = [(s.title, s.notes, [self._line(one) for one in s.equations]) for s in sheet.sections]
        tables = [self._about_table(table) for table in list(self._tables)]
        sets = [(self._in_set(Index(axis)), _about_axis(axis)) for axis in self._axes]
        self.legend = [*sets, *tables, *((marks, remark) for remark, marks in self._remarks.items())]

    def _line(self, equation: Equation) -> Line:
        ranges = [self._in_set(index) for index in equation.over]
        pieces: list[Marks] = []
        pending: Marks = ()
        for part in equation.parts:
            if part == ",":
                pieces[-1], pending = (*pieces[-1], *pending, sign(",")), ()
            elif isinstance(part, str):
                pending += (sign(part),)
                if part == "perp":
                    self._remarks["one of the two sides is 0"] = pending
            else:
                first, *rest = self._expression(part)
                pieces, pending = [*pieces, pending + first, *rest], ()
        pieces[-1] += pending
        where = (sign("colon"), *joined(map(self._condition, equation.where))) if equation.where else ()
        quantifier = (sign("forall"), *joined(ranges), *where) if ranges else ()
        return Line(label(equation.name, _LONGEST_NAME), pieces, quantifier, equation.count)

    def _expression(self, expression: Expression) -> list[Marks]:
        """Terms over the same range share one sum."""
        groups: dict[Hashable, list[Term]] = {}
        for k, term in enumerate(expression.terms):
            groups.setdefault((term.over, term.where) if term.over else k, []).append(term)
        pieces: list[Marks] = []
        for terms in groups.values():
            first, is_minus = terms[0], all(term.number < 0 for term in terms)
            lead: Marks = (sign("-" if pieces else "negative"),) if is_minus else (sign("+"),) * bool(pieces)
            if first.over:
                ranges = joined(map(self._in_set, first.over))
                lead += (Mark("sign", "sum", (ranges, *map(self._condition, first.where))),)
            for k, term in enumerate(terms):
                if (term.number < 0) != is_minus:
                    inner: Marks = (sign("-" if k else "negative"),)
                else:
                    inner = (sign("+"),) * bool(k)
                head, *rest = self._product(term)
                pieces += [(() if k else lead + (sign("("),) * (len(terms) > 1)) + inner + head, *rest]
            pieces[-1] += (sign(")"),) * (len(terms) > 1)
        if expression.left_out:
            pieces.append((sign("+"), Mark("word", f"(terms of {expression.left_out:,} more families)")))
        return pieces or [(Mark("number", "0"),)]

    def _product(self, term: Term) -> list[Marks]:
        parts: list[Marks] = [] if term.coefficient is None else [(self._entry(term.coefficient),)]
        for factor in dict.fromkeys(term.factors):
            mark, power = self._factor(factor), term.factors.count(factor)
            exponent = (Mark("number", str(power)),)
            if power > 1 and mark.above:
                parts.append((sign("("), mark, Mark("sign", ")", above=exponent)))
            else:
                parts.append((replace(mark, above=exponent) if power > 1 else mark,))
        if abs(term.number) != 1 or not parts:
            parts.insert(0, _number(abs(term.number)))
        if term.where and not term.over:
            parts.append((sign("["), *joined(map(self._condition, term.where)), sign("]")))
            self._remarks["a term with a condition in brackets counts only where that holds"] = (
                sign("["),
                Mark("word", "condition"),
                sign("]"),
            )
        whole = joined(parts, "times")
        is_long = sum(len(mark.text) for mark in whole if mark.kind != "sign") > 1.5 * _LONGEST_NAME
        return [parts[0], *((sign("times"), *part) for part in parts[1:])] if is_long else [whole]

    def _factor(self, factor: Factor) -> Mark:
        kind, below = factor.symbol.kind, tuple(map(self._subscript, factor.at))
        name = self._short(factor.symbol.name)
        if kind == "variable":
            return Mark("variable", name, below)
        about = {
            "dual": "the dual of the follower's constraint or bound of that name",
            "active": "the binary of the pair of that name",
            "load": "what the convex cost of that name is charged on",
            "value": "the optimal value of the follower of that name",
        }
        self._remarks.setdefault(about[kind], (Mark("sign", kind, above=(Mark("word", "name"),)),))
        return Mark("sign", kind, below, (Mark("word", name),))

    def _entry(self, entry: Entry) -> Mark:
        return replace(self._table(entry.table), below=tuple(map(self._subscript, entry.at)))

    def _condition(self, condition: Condition) -> Marks:
        at = [self._subscript(one) for one in condition.at]
        if isinstance(condition, Comparison):
            is_floor = condition.sign == "<=" and len(at) == 2 and condition.at[0].index is None
            return joined(at[::-1], ">=") if is_floor else joined(at, condition.sign)
        members = at[0] if len(at) == 1 else (sign("("), *joined(at), sign(")"))
        return (*members, sign("in"), self._table(condition.table))

    def _subscript(self, at: At) -> Marks:
        if at.index is None:
            return (_label(at.axis.labels[at.shift]),)
        letter = self._letter(at.index)
        if at.through is not None:
            return (self._table(at.through), sign("("), letter, sign(")"))
        if not at.shift:
            return (letter,)
        step = sign(("ahead" if at.shift > 0 else "back") + " round" * at.is_cyclic)
        labels, example = at.axis.labels, (letter, step, Mark("number", "1"))
        if at.is_cyclic or labels.dtype.kind not in "iu" or (np.diff(labels) != 1).any():
            neighbour = f"the {label(at.axis.name)} {'after' if at.shift > 0 else 'before'} {letter.text}"
            self._remarks[neighbour + ", where the first follows the last" * at.is_cyclic] = example
        return (letter, step, Mark("number", str(abs(at.shift))))

    def _letter(self, index: Index) -> Mark:
        if (axis := index.axis) not in self._axes:
            words = axis.name.lower().replace("_", " ").split()[::-1]
            wanted = ["t"] * (axis.name in _TIMES) + [word[0] for word in words if word[0] in _LETTERS + "c"]
            letters = chain(wanted, _LETTERS, self._numbered("i"))
            self._axes[axis] = self._free(one for one in letters if one.upper() not in self._taken)
        return Mark("letter", self._axes[axis] + "'" * index.primes)

    def _in_set(self, index: Index) -> Marks:
        letter = self._letter(index)
        return letter, sign("in"), Mark("set", self._axes[index.axis].upper())

    def _table(self, table: Table) -> Mark:
        if table not in self._tables:
            if table.name:
                mark = Mark("data", self._short(table.name))
            elif table.target is not None:
                # Its argument tells it from the maps of other axes to the same one.
                stem = label(table.target.name, _LONGEST_NAME)
                used = {known.text for other, known in self._tables.items() if other.axes == table.axes}
                names = chain([stem], (f"{stem}{k}" for k in count(2)))
                mark = Mark("data", next(name for name in names if name not in used and name not in self._taken))
            else:
                kind, stem = ("set", "D") if table.kind == "set" else ("coefficient", "c")
                mark = Mark(kind, self._free(self._numbered(stem)))
            self._tables[table] = mark
        return self._tables[table]

    def _numbered(self, stem: str) -> Iterator[str]:
        return (f"{stem}{k}" for k in self._numbers[stem])

    def _free(self, choices: Iterable[str]) -> str:
        self._taken.add(name := next(name for name in choices if name not in self._taken))
        return name

    def _short(self, name: str) -> str:
        """Two long names stay distinct when they lose their middles."""
        if name not in self._names:
            short = label(name, _LONGEST_NAME)
            self._names[name] = (
                name if short == name else self._free(chain([short], (f"{short}#{k}" for k in count(2))))
            )
        return self._names[name]

    def _about_table(self, table: Table) -> tuple[Marks, str]:
        mark, indices = self._tables[table], _indices(table.axes)
        letters = tuple((self._letter(index),) for index in indices)
        size, grid = np.count_nonzero(table.values), np.prod([len(axis) for axis in table.axes], dtype=float)
        if table.target is not None:
            owner = f"the {label(table.target.name)} of {letters[0][0].text}"
            return (mark, sign("("), *letters[0], sign(")")), owner + ", if any" * bool(len(table.values) < grid)
        if table.kind == "set":
            dims = ", ".join(label(axis.name) for axis in table.axes)
            return (mark,), f"{size:,} of the {grid:,.0f} {'combinations' if len(letters) > 1 else 'labels'} of {dims}"
        values = table.values[np.isfinite(table.values)]
        about = f"{len(values):,} number{'s' * (len(values) > 1)} from {values.min():.6g} to {values.max():.6g}"
        about = f"data, {about}" if table.name else about + ", and otherwise 0" * bool(size < grid)
        return (replace(mark, below=letters),), about


def _indices(axes: Sequence[Axis]) -> list[Index]:
    return [Index(axis, axes[:k].count(axis)) for k, axis in enumerate(axes)]


def _about_axis(axis: Axis) -> str:
    shown = axis.labels if len(axis) <= _MOST_LABELS else [*axis.labels[:2], "...", axis.labels[-1]]
    return f"{label(axis.name)} ({len(axis):,}): {', '.join(label(one) for one in shown)}"


def _label(value: object) -> Mark:
    """Writers put a label in quotes, which tells it from an index."""
    if pd.api.types.is_number(value) and np.isfinite(value) and "e" not in str(value):  # type: ignore[call-overload]
        return Mark("number", str(value))
    return Mark("label", label(value, _LONGEST_NAME))


def _number(value: float) -> Marks:
    """To twelve digits, or as a fraction where that is exact and a short decimal is not."""
    fraction = Fraction(value).limit_denominator(_LARGEST_DIVISOR)
    if float(f"{value:.7g}") != value and float(fraction) == value and fraction.denominator > 1:
        return sign("("), Mark("number", f"{fraction.numerator}/{fraction.denominator}"), sign(")")
    return (Mark("number", f"{value:.12g}"),)
