"""The EPMP paper's experiment, on generated instances."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel_models.display.canvas import COLOURS, GREY
from bilevel_models.experiments.studies.charts import chart, curve, over_the_day
from bilevel_models.experiments.studies.outcome import Case, Outcome, standing
from bilevel_models.experiments.studies.study import Rerun, Study
from bilevel_models.experiments.studies.table import Row, Table, mean, percent
from bilevel_models.formulations.epmp.data import delay_cost
from bilevel_models.formulations.epmp.model import EPMP
from bilevel_models.formulations.epmp.published import COSTS, EFFORT, GAINS, MARKETS, PAPER, WEIGHTS, WIDTHS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The outcome for each seed, by width, market and weight.
Cells = dict[tuple[float, str, int], list[Outcome]]


@dataclass(frozen=True)
class Scale:
    jobs: int
    instances: int
    seconds: float


FULL, QUICK = Scale(jobs=30, instances=10, seconds=14_400), Scale(jobs=30, instances=1, seconds=3)
_NOTES = [
    "The paper gives neither its instances, nor the ranges that it draws them from, nor its price cap. Ours are the "
    "generator's with like_paper, whose cap was fitted to the published gains. So a match in the table `gains` is no "
    "evidence; Tables 1 to 4 played no part in that fit.",
    "A solve that is not proved optimal enters the means with the best tariff found, as in the paper.",
]


def study(rerun: Rerun) -> Study:
    rerun.takes("repeats")
    scale = QUICK if rerun.quick else FULL
    seeds, limit = range(rerun.seed, rerun.seed + (rerun.repeats or scale.instances)), rerun.limit_or(scale.seconds)
    # The easy cells come first, so that a study that is stopped has the most to show.
    grid = [(width, market, weight) for width, weight, market in product(WIDTHS, WEIGHTS, MARKETS)]
    solved = rerun.solve({(cell, seed): _case(*cell, seed, scale.jobs) for cell in grid for seed in seeds}, limit)
    cells = {cell: [solved[cell, seed] for seed in seeds] for cell in grid}
    narrow, wide = WIDTHS
    tables = {
        "table1": _costs(1, narrow, cells),
        "table2": _costs(2, wide, cells),
        "table3": _effort(3, narrow, cells, len(seeds), limit),
        "table4": _effort(4, wide, cells, len(seeds), limit),
        "gains": _gains(cells),
        "means": _means(cells),
        "supplier_delay": _supplier_delay(cells, seeds, scale.jobs),
    }
    figures = draw(cells, instance(seeds[0], scale.jobs, wide))
    count = f"{len(seeds)} instance{'s' * (len(seeds) > 1)}"
    scope = f"{count} a cell (the paper has 10), {scale.jobs} jobs, at most {limit:g} s a solve (the paper has 14400)"
    return Study(PAPER, scope, tables, figures, list(_NOTES))


def instance(seed: int, jobs: int, width: float, **parameters: Any) -> EPMP:
    return EPMP.generate(seed, jobs=jobs, width=width, like_paper=True, **parameters)


def _case(width: float, market: str, weight: int, seed: int, jobs: int) -> Case:
    make = partial(instance, seed, jobs, width, peak_weight=weight, competitor=market != "monopoly")
    return Case(f"width {width:.0%}, {market}, weight {weight}, seed {seed}", make, keep=("price", "use"))


def _costs(number: int, width: float, cells: Cells) -> Table:
    rows, names = [], ("bill_share", "inconvenience_share", "total_cost_share")
    for at, market in enumerate(MARKETS):
        groups = [cells[width, market, weight] for weight in WEIGHTS]
        shares = [[percent(mean_of(group, name)) for name in names] for group in groups]
        shares.append([mean(column) for column in zip(*shares, strict=True)])
        groups.append([outcome for group in groups for outcome in group])
        labels: list[int | str] = [*WEIGHTS, "average"]
        for weight, ours, group in zip(labels, shares, groups, strict=True):
            rows.append(Row([market, weight], ours, COSTS[width][weight][3 * at : 3 * at + 3], standing(group)))
    title = f"Table {number}: customers' costs in % of the base case's total, with windows {width:.0%} wider"
    return Table(title, ["market", "peak weight"], {"bill": 2, "delay": 2, "total": 2}, rows)


def _effort(number: int, width: float, cells: Cells, instances: int, limit: float) -> Table:
    rows = []
    for (at, market), weight in product(enumerate(MARKETS), WEIGHTS):
        group = cells[width, market, weight]
        ran = [outcome for outcome in group if outcome.seconds is not None]
        seconds = mean([outcome.seconds for outcome in ran if outcome.is_proven])
        gaps = [percent(outcome.gap) for outcome in ran if not outcome.is_proven]
        ours = [seconds, mean(gaps) if gaps else 0, len(gaps)] if ran else [None] * 3
        rows.append(Row([market, weight], ours, EFFORT[width][weight][at::2], standing(group)))
    note = (
        "Seconds are the mean over the solved instances, and the gap the mean over the unsolved. The paper solves its "
        f"MILP with CPLEX 12.3 at 2.66 GHz, on 10 instances for up to 14400 s. We run the default form on one thread, "
        f"on {instances} for up to {limit:g} s."
    )
    title = f"Table {number}: solving effort, with windows {width:.0%} wider"
    return Table(title, ["market", "peak weight"], {"seconds": 2, "gap %": 2, "unsolved": 0}, rows, note)


def _gains(cells: Cells) -> Table:
    rows = []
    for width, (at, market) in product(WIDTHS, enumerate(MARKETS)):
        groups = [cells[width, market, weight] for weight in WEIGHTS]
        net, base = (mean([mean_of(group, name) for group in groups]) for name in ("net_revenue", "base_net_revenue"))
        bounds = [[outcome.bound for outcome in group if outcome.is_solved] for group in groups]
        most = None if any(None in group for group in bounds) else mean([mean(group) for group in bounds])
        gains = [100 * (value - base) / abs(base) if value is not None and base else None for value in (net, most)]
        status = standing(outcome for group in groups for outcome in group)
        rows.append(Row([f"{width:.0%}", market], gains, [GAINS[width][at]], status))
    note = (
        "Ours is the rise of the mean over all weights and instances, and the next column that of the bounds. The "
        "paper does not say how it averages. A mean of ratios would say nothing, since some base cases earn about 0."
    )
    title = "Section 3: net revenue above the base case, to which the price cap was fitted"
    return Table(title, ["extra width", "market"], {"gain %": 2, "at most": 2}, rows, note)


def _means(cells: Cells) -> Table:
    rows = []
    for width, market, weight in product(WIDTHS, MARKETS, WEIGHTS):
        group = cells[width, market, weight]
        means = [mean_of(group, name) for name in ("peak", "base_peak", "net_revenue", "base_net_revenue")]
        rows.append(Row([f"{width:.0%}", market, weight], means, status=standing(group)))
    quantities = {"peak": 2, "base peak": 2, "net revenue": 1, "base net revenue": 1}
    note = "The paper shows these only as curves."
    return Table("The means behind Figures 3 to 5", ["extra width", "market", "peak weight"], quantities, rows, note)


def _supplier_delay(cells: Cells, seeds: range, jobs: int) -> Table:
    rows = []
    for width in WIDTHS:
        delays = [delay_cost(instance(seed, jobs, width).data).values for seed in seeds]
        for weight in WEIGHTS:
            group = cells[width, "competition", weight]
            shares = [
                100 * np.nansum(delay * outcome.arrays["use"]) / outcome.metrics["base_total_cost"]
                for delay, outcome in zip(delays, group, strict=True)
                if outcome.is_solved
            ]
            rows.append(Row([f"{width:.0%}", weight], [mean(shares)], [COSTS[width][weight][4]], standing(group)))
    note = (
        "Under the paper's formulas the delay cannot fall below that of the base case, yet its delay under competition "
        "falls as the weight rises. This second reading leaves out the delay of what is bought from the rival."
    )
    title = "Tables 1 and 2, read another way: the delay of the supplier's own sales under competition"
    return Table(title, ["extra width", "peak weight"], {"delay": 2}, rows, note)


def mean_of(group: list[Outcome], metric: str) -> float | None:
    return mean([outcome.metrics[metric] for outcome in group if outcome.is_solved])


def draw(cells: Cells, first_wide: EPMP) -> dict[str, Figure]:
    base = first_wide.base_case()
    return {
        "figure3": _by_weight("Figure 3: peak cost", cells, "peak", "mean peak cost, money", is_priced=True),
        "figure4": _by_weight("Figure 4: peak load", cells, "peak", "mean peak, energy a slot"),
        "figure5": _by_weight("Figure 5: net revenue", cells, "net_revenue", "mean net revenue, money"),
        "figure6": _one_day("Figure 6: the supplier's load", cells, "use", base.use.values, "energy a slot"),
        "figure7": _one_day("Figure 7: prices", cells, "price", base.price.values, "money a unit"),
    }


def _by_weight(title: str, cells: Cells, metric: str, unit: str, is_priced: bool = False) -> Figure:
    lines = [("base case", MARKETS[0], f"base_{metric}", GREY)]
    lines += [(market, market, metric, colour) for market, colour in zip(MARKETS, COLOURS, strict=False)]
    with chart(title, panels=2, columns=2) as (figure, panels):
        panels[1].sharey(panels[0])
        for axes, width in zip(panels, WIDTHS, strict=True):
            for label, market, name, colour in lines:
                groups = [cells[width, market, weight] for weight in WEIGHTS]
                means = np.array([mean_of(group, name) for group in groups], dtype=float)
                proven = [name != metric or all(outcome.is_proven for outcome in group) for group in groups]
                curve(axes, WEIGHTS, list(means * WEIGHTS if is_priced else means), proven, label=label, color=colour)
            axes.set(title=f"Windows {width:.0%} wider", xlabel="peak weight", xticks=WEIGHTS, ylabel=unit)
    return figure


def _one_day(title: str, cells: Cells, name: str, base: np.ndarray, unit: str) -> Figure:
    """A row for each weight, since five lines in one panel hide each other."""

    def by_slot(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.nansum(np.atleast_2d(values), axis=0))

    title = f"{title} in the first instance with wide windows"
    with chart(title, panels=2 * len(WEIGHTS), columns=2, height=1.7) as (figure, panels):
        for axes in panels[1:]:
            axes.sharey(panels[0])
        for at, axes in enumerate(panels):
            weight, market = WEIGHTS[at // 2], MARKETS[at % 2]
            outcome = cells[WIDTHS[1], market, weight][0]
            if outcome.is_solved:
                over_the_day(axes, by_slot(base), "base case", color=GREY, linestyle="--", linewidth=1)
                over_the_day(axes, by_slot(outcome.arrays[name]), market, color=COLOURS[at % 2])
            axes.set_title(f"Weight {weight}, {market}: {outcome.status}", fontsize=9)
            axes.set(ylabel=unit)
            axes.label_outer()
    return figure
