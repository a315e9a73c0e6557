"""A table of computed figures, for studies, sweeps and comparisons. Published ones may stand beside them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bilevel_models.common.files import plain

SOURCES = ("published", "computed", "difference")
# More compared quantities than this do not fit side by side on a page.
_MOST_SIDE_BY_SIDE = 3


@dataclass(frozen=True)
class Row:
    """`published` runs along the first quantities. `status` says what is proved of the computed figures."""

    labels: Sequence[Any]
    computed: Sequence[Any]
    published: Sequence[float | None] = ()
    status: str = ""
    # In place of the columns' own, as for a row of counts.
    decimals: int | None = None

    def figures(self, at: int) -> tuple[Any, Any, float | None]:
        """Published, computed, and computed less published."""
        theirs, ours = self.published[at] if at < len(self.published) else None, plain(self.computed[at])
        return theirs, ours, None if theirs is None or ours is None else ours - theirs


@dataclass(frozen=True)
class Numeral:
    """A number as it is printed."""

    text: str


@dataclass(frozen=True)
class Table:
    """`labels` head the columns that name a row. `quantities` head the rest, each with its decimals or its format.

    `groups` gives the common head of neighbouring quantities, whose names start with it. `summary` closes the table.
    """

    title: str
    labels: Sequence[str]
    quantities: Mapping[str, int | str]
    rows: Sequence[Row]
    note: str = ""
    groups: Mapping[str, str] = field(default_factory=dict)
    summary: Sequence[Row] = ()

    def records(self) -> list[dict[str, Any]]:
        """One dictionary a row, unrounded. A quantity with published figures has three keys."""
        records, compared, has_status = [], self._compared, self._has_status
        for row in (*self.rows, *self.summary):
            record = dict(zip(self.labels, plain(row.labels), strict=True))
            for at, name in enumerate(self.quantities):
                if at < compared:
                    record |= dict(zip((f"{name} {source}" for source in SOURCES), row.figures(at), strict=True))
                else:
                    record[name] = row.figures(at)[1]
            records.append(record | ({"status": row.status} if has_status else {}))
        return records

    def _layout(self) -> tuple[list[str], list[str], list[list[str | Numeral]]]:
        """The table as it is printed: the heads, a second line of heads, and the rounded cells."""
        heads, subheads, lines = self._stacked() if self._compared > _MOST_SIDE_BY_SIDE else self._side_by_side()
        end = None if self._has_status else -1
        return [*heads, "status"][:end], [*subheads, ""][:end], [line[:end] for line in lines]

    @property
    def _compared(self) -> int:
        return max((len(row.published) for row in self.rows), default=0)

    @property
    def _has_status(self) -> bool:
        return any(row.status for row in self.rows)

    def _printed(self, row: Row) -> list[list[str | Numeral]]:
        """The three figures of each quantity."""
        formats = [own if row.decimals is None else row.decimals for own in self.quantities.values()]
        return [
            [_printed(value, decimals, sign) for value, sign in zip(row.figures(at), ("", "", "+"), strict=True)]
            for at, decimals in enumerate(formats)
        ]

    def _side_by_side(self) -> tuple[list[str], list[str], list[list[str | Numeral]]]:
        compared, names = self._compared, list(self.quantities)
        heads = [*self.labels, *(name for name in names[:compared] for _ in SOURCES)]
        subheads = [""] * len(self.labels) + list(SOURCES) * compared
        for name in names[compared:]:
            heads.append(self.groups.get(name, name))
            subheads.append(name.removeprefix(heads[-1]).lstrip(": "))
        lines: list[list[str | Numeral]] = []
        for row in (*self.rows, *self.summary):
            printed = self._printed(row)
            cells = [cell for three in printed[:compared] for cell in three] + [cell[1] for cell in printed[compared:]]
            lines.append([*map(str, row.labels), *cells, row.status])
        return heads, subheads, lines

    def _stacked(self) -> tuple[list[str], list[str], list[list[str | Numeral]]]:
        heads = [*self.labels, "source", *self.quantities]
        lines: list[list[str | Numeral]] = []
        for row in self.rows:
            labels = [str(label) for label in row.labels]
            for source, cells in zip(SOURCES, zip(*self._printed(row), strict=True), strict=True):
                if row.published or source == "computed":
                    lines.append([*labels, source, *cells, row.status if source == "computed" else ""])
                    labels = [""] * len(labels)
        return heads, [""] * len(heads), lines


def _printed(value: Any, decimals: int | str, sign: str) -> str | Numeral:
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(decimals, str):
        return Numeral(f"{value + 0.0:{sign}{decimals}}")
    rounded = round(value, decimals)
    return Numeral(f"{rounded:{sign}.{decimals}f}" if rounded else f"{0:.{decimals}f}")


def mean(values: Sequence[float | None]) -> float | None:
    """None if there are no values, or if one is missing."""
    known = [value for value in values if value is not None]
    return math.fsum(known) / len(known) if known and len(known) == len(values) else None


def percent(share: float | None) -> float | None:
    return None if share is None else 100 * share
