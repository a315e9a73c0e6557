"""The performance profile of a sweep, after Dolan and Moré."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from bilevel_models.common.errors import InputError
from bilevel_models.display import charts
from bilevel_models.display.canvas import COLOURS, drawing
from bilevel_models.experiments.sweeps.contest import Contest
from bilevel_models.experiments.sweeps.measures import performance_ratios

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Four against seven colours: 28 lines differ, and the first four do in black and white too.
_DASHES = ("-", "--", "-.", ":")


def check_profile(settings: int) -> None:
    if settings < 2:
        raise InputError("a performance profile compares two or more variants, solvers or formulations; give a second")


def draw_profile(contest: Contest) -> Figure:
    check_profile(len(contest.settings))
    ratios = performance_ratios(np.where(contest.is_solved, contest.values("seconds"), np.inf)[contest.is_complete])
    # Room to the right of the last step, where each line stands at its share of solved instances.
    end = max(2.0, ratios[np.isfinite(ratios)].max(initial=1.0) ** 1.1)
    with drawing(height=3.4, width=6.5) as (figure, (axes,)):
        lines = []
        for at, name in enumerate(contest.settings):
            steps = np.unique([1.0, *ratios[np.isfinite(ratios[:, at]), at], end])
            shares = np.searchsorted(np.sort(ratios[:, at]), steps, side="right") / max(len(ratios), 1)
            colour, dashes = COLOURS[at % len(COLOURS)], _DASHES[at % len(_DASHES)]
            lines += axes.plot(steps, shares, drawstyle="steps-post", label=name, color=colour, linestyle=dashes)
        axes.set_xscale("log", base=2)
        powers = math.floor(math.log2(end))
        marks = [1, 1.25, 1.5, 2, 3] if end < 4 else [2**power for power in range(0, powers + 1, powers // 8 + 1)]
        axes.set_xticks(marks, [f"{mark:g}" for mark in marks])
        axes.minorticks_off()
        axes.set(xlim=(1, end), ylim=(-0.02, 1.02), xlabel="time, as a multiple of the fastest")
        axes.set_ylabel("share of instances solved")
        axes.set_title(f"Performance profile of {len(ratios)} instance{'s' * (len(ratios) != 1)}")
        charts.legend(axes, lines)
    return figure
