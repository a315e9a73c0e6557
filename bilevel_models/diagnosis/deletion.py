"""Shrinks a set of conflicting requirements by leaving parts of it out."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bilevel_models.arrays import Bools, Ints


def shrink(
    groups: list[Ints], count: int, conflicts: Callable[[Bools], bool | None], must_stop: Callable[[], bool]
) -> tuple[Bools, bool]:
    """Which of the members of `groups` still conflict, and whether each of those is proved to be needed.

    The members, numbered below `count`, conflict to begin with. `conflicts` gives None where it cannot tell.
    Earlier groups are the first to go. Halving finds k members among n in about 2 k log(n / k) trials.
    """
    kept = np.isin(np.arange(count), np.concatenate(groups))
    untried, is_irreducible = [group for group in reversed(groups) if len(group)], True
    while untried:
        if must_stop():
            return kept, False
        part, rest = untried.pop(), kept.copy()
        rest[part] = False
        verdict = conflicts(rest)
        if verdict:
            kept = rest
        elif len(part) > 1:
            untried += np.array_split(part, 2)
        elif verdict is None:
            is_irreducible = False
    return kept, is_irreducible
