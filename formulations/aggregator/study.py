"""The aggregator paper's experiment, on generated homes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from bilevel_models.common.errors import InputError
from bilevel_models.display.canvas import COLOURS, GREY
from bilevel_models.experiments.studies.charts import chart, over_the_day
from bilevel_models.experiments.studies.outcome import Case, Outcome, standing
from bilevel_models.experiments.studies.study import Rerun, Study
from bilevel_models.experiments.studies.table import Row, Table, percent
from bilevel_models.formulations.aggregator import published
from bilevel_models.formulations.aggregator.model import Aggregator

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Scale:
    homes: tuple[int, ...]
    slots: int
    seconds: float


FULL = Scale(homes=tuple(published.TABLE_1), slots=96, seconds=86_400)
QUICK = Scale(homes=(10, 20), slots=12, seconds=14)
# In money, about what CPLEX's default gap of 1e-4 allows on the paper's far larger objective.
_GAP = 1e-2
_METHODS: dict[str, dict[str, Any]] = {
    "central": {"method": "central", "gap": _GAP},
    "dh, K=1": {"method": "dh", "gap": _GAP, "options": {"cluster_size": 1}},
    "dh, K=10": {"method": "dh", "gap": _GAP, "options": {"cluster_size": 10}},
    "decomposed": {"method": "decomposed"},
}
_NOTES = [
    "The paper takes its homes and tariff from another work. Ours are the generator's with like_paper, whose cost of "
    "ramping was fitted to the published fall of the peak. So a match in the table `peak_to_average` is no evidence.",
    f"dh is the paper's heuristic with clusters of K homes. It and central solve their MILPs to a gap of {_GAP:.0%}, "
    "as far as the time limit lets them. decomposed is our method, which gives a bound where central cannot.",
]
_OUT_OF_REACH = Outcome("beyond the time limit")

# By homes, and then by method.
Outcomes = dict[int, dict[str, Outcome]]


def study(rerun: Rerun) -> Study:
    rerun.takes("largest")
    scale = QUICK if rerun.quick else FULL
    sizes = [homes for homes in scale.homes if homes <= (rerun.largest or homes)]
    if not sizes:
        raise InputError(f"the smallest case has {scale.homes[0]} homes, so the largest cannot be {rerun.largest}")
    limit, names = rerun.limit_or(scale.seconds), list(_METHODS)
    outcomes: Outcomes = {}
    for homes, more in zip(sizes, [*sizes[1:], sizes[-1]], strict=True):
        make = partial(Aggregator.generate, rerun.seed, homes=homes, slots=scale.slots, like_paper=True)
        kept = ("total_load", "total_load_before")
        cases = {name: Case(f"{homes} homes, {name}", make, kept, _METHODS[name]) for name in names}
        outcomes[homes] = rerun.solve(cases, limit)
        names = [name for name in names if _goes_on(name, outcomes[homes][name], more / homes, limit)]
    tables = {
        "table1_gaps": _gaps(outcomes),
        "table1_times": _times(outcomes),
        "table2": _times_a_home(outcomes),
        "peak_to_average": _peaks(outcomes),
    }
    central = max(homes for homes in sizes if "central" in outcomes[homes])
    figures = {f"figure{at}": _loads(at, homes, outcomes[homes]) for at, homes in ((1, central), (2, sizes[-1]))}
    scope = (
        f"{', '.join(map(str, sizes))} homes (the paper has 10 to 10000), {scale.slots} slots, central up to {central} "
        f"homes, at most {limit:g} s a solve"
    )
    return Study(published.PAPER, scope, tables, figures, list(_NOTES))


def _goes_on(name: str, outcome: Outcome, growth: float, limit: float) -> bool:
    """Whether a method may still finish with `growth` times the homes. The time of dh is in proportion to them."""
    if name == "decomposed" or outcome.cpu_seconds is None:
        return True
    return outcome.stop_reason != "time_limit" and (name == "central" or outcome.cpu_seconds * growth <= limit)


def _gaps(outcomes: Outcomes) -> Table:
    rows = []
    for homes, by_method in outcomes.items():
        best = min((o.objective for o in by_method.values() if o.objective is not None), default=None)
        bound = max((o.bound for o in by_method.values() if o.bound is not None), default=None)
        exact = [f"{name} {standing([by_method[name]])}" for name in ("central", "decomposed") if name in by_method]
        for name, theirs in zip(("dh, K=1", "dh, K=10"), published.TABLE_1.get(homes, [None] * 5)[3:], strict=True):
            outcome = by_method.get(name, _OUT_OF_REACH)
            value = outcome.objective
            losses = [None if value is None or end is None else value - end for end in (best, bound)]
            gaps = [percent(loss / value) if value and loss is not None else None for loss in losses]
            ours = [gaps[0], losses[0], losses[0] and losses[0] / homes, gaps[1]]
            lost = published.LOSS.get((homes, name))
            status = "; ".join([_ending(outcome), *exact])
            rows.append(Row([homes, name], ours, [theirs, lost, lost and lost / homes], status))
    note = (
        "The loss is value - optimum in money, and the gap is loss / value, as in the paper. Both take the best value "
        "of any method for the optimum, and `at most` takes the best bound. The paper divides by a far larger cost, so "
        "compare the losses. A run that the time limit stopped leaves homes at their first plan, which overstates both."
    )
    quantities = {"gap %": 3, "loss": 2, "loss a home": 3, "at most": 3}
    return Table("Table 1: the heuristic's gap", ["homes", "method"], quantities, rows, note)


def _ending(outcome: Outcome) -> str:
    """A heuristic is `feasible` at best, whether or not it had the time to finish."""
    if outcome.gap is not None:
        return standing([outcome])
    return outcome.status + " (stopped at the time limit)" * (outcome.stop_reason == "time_limit")


def _times(outcomes: Outcomes) -> Table:
    rows = []
    for homes, by_method in outcomes.items():
        theirs = dict(zip(_METHODS, published.TABLE_1.get(homes, ())[:3], strict=False))
        for name, outcome in by_method.items():
            rows.append(
                Row([homes, name], [outcome.cpu_seconds, outcome.objective], [theirs.get(name)], _ending(outcome))
            )
    note = "Our times cover both phases, in one process. The paper's are of CPLEX 12.8."
    return Table("Table 1: CPU time", ["homes", "method"], {"seconds": 2, "objective": 4}, rows, note)


def _times_a_home(outcomes: Outcomes) -> Table:
    apart = {homes: by_method.get("dh, K=1", _OUT_OF_REACH) for homes, by_method in outcomes.items()}
    rows = [
        Row([homes], [o.cpu_seconds and o.cpu_seconds / homes], [published.TABLE_2.get(homes)], _ending(o))
        for homes, o in apart.items()
    ]
    return Table("Table 2: CPU time a home of the heuristic with K=1", ["homes"], {"seconds": 3}, rows)


def _peaks(outcomes: Outcomes) -> Table:
    rows = []
    for homes, by_method in outcomes.items():
        for name, outcome in by_method.items():
            before, after = (outcome.metrics.get(f"peak_to_average_{when}") for when in ("before", "after"))
            fall = percent(1 - after / before) if before and after else None
            theirs = published.PEAK_TO_AVERAGE.get(homes, ()) if name.startswith("dh") else ()
            rows.append(Row([homes, name], [before, after, fall], theirs, _ending(outcome)))
    for homes in published.PEAK_TO_AVERAGE.keys() - outcomes.keys():
        rows.append(Row([homes, "dh"], [None] * 3, published.PEAK_TO_AVERAGE[homes], "not part of this run"))
    note = "The paper does not say which K its figure is for."
    quantities = {"before": 2, "after": 2, "fall %": 1}
    return Table("Section 4: the peak-to-average ratio", ["homes", "method"], quantities, rows, note)


def _loads(number: int, homes: int, by_method: dict[str, Outcome]) -> Figure:
    solved = {name: outcome for name, outcome in by_method.items() if outcome.is_solved}
    colours, lines = dict(zip(_METHODS, COLOURS, strict=False)), dict(zip(_METHODS, ("-", "-", "--", ":"), strict=True))
    with chart(f"Figure {number}: the load of {homes} homes", height=4) as (figure, (axes,)):
        if solved:
            before = next(iter(solved.values())).arrays["total_load_before"]
            over_the_day(axes, before, "without coordination", fill=True, color=GREY, alpha=0.3)
        for name, outcome in solved.items():
            label = f"{name}: {outcome.status}"
            over_the_day(axes, outcome.arrays["total_load"], label, color=colours[name], linestyle=lines[name])
        axes.set(ylabel="bought from the grid, kWh a slot", ylim=(0, None))
    return figure
