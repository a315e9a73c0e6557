"""Ways to say "the slack or the dual is zero" to a solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from typing import Any

import numpy as np
from scipy import sparse

from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.common.entry_points import loaded
from bilevel_models.common.errors import InputError, ModelError, unknown
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import widened
from bilevel_models.reformulation.kkt.system import Kkt


class Encoding(ABC):
    """Subclass this to try an encoding of your own."""

    name = "custom"
    # Declares that it admits every complementary point within the proven bounds. Otherwise no result is optimal.
    valid = False

    def accepts(self, pairs: Pairs) -> Bools:
        """Which pairs it can encode: by default those with both big-Ms. The rest go to SOS1 or to branching."""
        return np.isfinite(pairs.slack_max) & np.isfinite(pairs.dual_max)

    @abstractmethod
    def encode(self, pairs: Pairs) -> None:
        """Add the variables and rows for the accepted pairs."""


class BigM(Encoding):
    name = "bigm"
    valid = True

    def encode(self, pairs: Pairs) -> None:
        pairs.add_rows("slack_off", pairs.slack - pairs.slack_max * (1 - pairs.active), upper=0)
        pairs.add_rows("dual_off", pairs.dual - pairs.dual_max * pairs.active, upper=0)


class Sos1(Encoding):
    name = "sos1"
    valid = True

    def accepts(self, pairs: Pairs) -> Bools:
        return np.ones(len(pairs), dtype=bool)

    def encode(self, pairs: Pairs) -> None:
        plain, switched = pairs[~pairs.in_rows], pairs[pairs.in_rows]
        plain.add_sos1(plain.slack, plain.dual)
        switched.add_sos1(switched.slack, switched.active)
        switched.add_sos1(switched.dual, 1 - switched.active)


class Indicator(Encoding):
    name = "indicator"
    valid = True

    def accepts(self, pairs: Pairs) -> Bools:
        return np.ones(len(pairs), dtype=bool)

    def encode(self, pairs: Pairs) -> None:
        pairs.add_indicator(when_active=True, zero=pairs.slack)
        pairs.add_indicator(when_active=False, zero=pairs.dual)


class NoEncoding(Encoding):
    """Leaves every pair to the branching method."""

    name = "none"
    valid = True

    def accepts(self, pairs: Pairs) -> Bools:
        return np.zeros(len(pairs), dtype=bool)

    def encode(self, pairs: Pairs) -> None:
        """There is nothing to add, since no pair is accepted."""


_BUILT_IN = {encoding.name: encoding for encoding in (BigM(), Sos1(), Indicator(), NoEncoding())}


def find_encoding(choice: str | Encoding | None) -> Encoding:
    """An encoding from its name, built in or installed under the entry point `bilevel_models.encodings`."""
    if isinstance(choice, Encoding):
        return choice
    if not isinstance(choice, str | None):
        raise InputError(f"the encoding must be a name or an instance of a subclass of Encoding, not {choice!r}")
    name = choice or BigM.name
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    installed = entry_points(group="bilevel_models.encodings")
    if name not in installed.names:
        raise InputError(unknown("encoding", name, [*_BUILT_IN, *installed.names]))
    return find_encoding(loaded(installed[name], "encoding")())


@dataclass(frozen=True)
class Terms:
    """One linear function for each pair of a batch. Add them, and multiply them by a number or by one number a pair."""

    matrix: sparse.csr_array
    constant: Floats
    __array_ufunc__ = None

    @classmethod
    def of_columns(cls, columns: Ints) -> Terms:
        count = len(columns)
        shape = (count, columns.max(initial=0) + 1)
        return cls(sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), shape=shape), np.zeros(count))

    def __add__(self, other: Terms | Floats | float) -> Terms:
        if not isinstance(other, Terms):
            return Terms(self.matrix, self.constant + other)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Terms(widened(self.matrix, width) + widened(other.matrix, width), self.constant + other.constant)

    def __mul__(self, factor: Floats | float) -> Terms:
        factors = np.broadcast_to(factor, self.constant.shape).astype(float)
        if not np.isfinite(factors).all():
            raise ModelError(
                "an encoding used a factor that is not finite; let its accepts() pass over pairs without an M"
            )
        return Terms((sparse.diags_array(factors) @ self.matrix).tocsr(), factors * self.constant)

    def __truediv__(self, divisor: Floats | float) -> Terms:
        return self * (1 / divisor)

    def __neg__(self) -> Terms:
        return self * -1.0

    def __sub__(self, other: Terms | Floats | float) -> Terms:
        return self + -other

    def __rsub__(self, other: Floats | float) -> Terms:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


class Draft:
    """The MILP while encodings add to it. It remembers which pair each new row and column belongs to."""

    def __init__(self, kkt: Kkt, milp: Milp) -> None:
        self.kkt = kkt
        self.milp = milp
        self.has_binary = np.zeros(len(kkt.conditions), dtype=bool)
        self.new_rows: list[tuple[str, Ints]] = []
        self.new_columns: list[tuple[str, Ints]] = []


class Pairs:
    """A batch of complementarity pairs: in each, `slack` or `dual` must be zero. All numbers are in scaled units."""

    def __init__(self, draft: Draft, members: Ints, slack_max: Floats, dual_max: Floats, in_rows: Bools) -> None:
        self._draft = draft
        self._members = members
        self.slack_max = slack_max
        self.dual_max = dual_max
        # True where a cut holds the pair's binary, so that `active` is needed in any case.
        self.in_rows = in_rows

    def __len__(self) -> int:
        return len(self._members)

    def __getitem__(self, chosen: Bools) -> Pairs:
        parts = (self._members, self.slack_max, self.dual_max, self.in_rows)
        return Pairs(self._draft, *(part[chosen] for part in parts))  # type: ignore[arg-type]

    @property
    def slack(self) -> Terms:
        conditions = self._draft.kkt.conditions
        return Terms(conditions.matrix[self._members], -conditions.rhs[self._members])

    @property
    def dual(self) -> Terms:
        return Terms.of_columns(self._draft.kkt.duals[self._members])

    @property
    def active(self) -> Terms:
        """The pairs' binaries. An encoding that takes them must make 1 force the slack to 0, and 0 the dual."""
        self._draft.has_binary[self._members] = True
        return Terms.of_columns(self._draft.kkt.binaries[self._members])

    def add_variables(self, name: str, lower: Any = 0.0, upper: Any = np.inf, integer: bool = False) -> Terms:
        """One new variable a pair."""
        milp, count = self._draft.milp, len(self)
        self._draft.new_columns.append((name, self._members))
        self._draft.milp = milp.with_columns(count, 0.0, lower, upper, integer)
        return Terms.of_columns(milp.width + np.arange(count))

    def add_rows(self, name: str, terms: Terms, lower: Any = -np.inf, upper: Any = np.inf) -> None:
        """One row a pair: `lower <= terms <= upper`."""
        self._draft.new_rows.append((name, self._members))
        self._draft.milp = self._draft.milp.with_rows(terms.matrix, lower - terms.constant, upper - terms.constant)

    def add_sos1(self, first: Terms, second: Terms) -> None:
        """At most one of two non-negative terms is positive."""
        sets = np.column_stack([self._as_columns(first), self._as_columns(second)])
        self._draft.milp = replace(self._draft.milp, sos1=np.vstack([self._draft.milp.sos1, sets]))

    def add_indicator(self, when_active: bool, zero: Terms) -> None:
        """A non-negative term is zero whenever `active` has the given value."""
        rules = np.column_stack(
            [self.active.matrix.indices, np.full(len(self), int(when_active)), self._as_columns(zero)]
        )
        self._draft.milp = replace(self._draft.milp, indicators=np.vstack([self._draft.milp.indicators, rules]))

    def _as_columns(self, terms: Terms) -> Ints:
        """The column that equals each term, made where the term is not a column already."""
        matrix = terms.matrix
        plain = (np.diff(matrix.indptr) == 1) & (terms.constant == 0) & (matrix.sum(axis=1) == 1)
        columns = np.zeros(len(self), dtype=int)
        columns[plain] = matrix[plain].indices
        rest, number = self[~plain], len(self._draft.new_columns)
        copies = rest.add_variables(f"term{number}")
        rest.add_rows(f"term{number}_is", copies - Terms(matrix[~plain], terms.constant[~plain]), 0.0, 0.0)
        columns[~plain] = copies.matrix.indices
        return columns
