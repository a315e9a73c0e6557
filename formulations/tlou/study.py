"""The TLOU paper's experiment, on a day that is modelled on its own."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from bilevel_models.common import tolerances
from bilevel_models.display.canvas import COLOURS, GREY
from bilevel_models.experiments.studies.charts import chart, curve, over_the_day, stacked_over_the_day
from bilevel_models.experiments.studies.outcome import Case, Outcome, standing
from bilevel_models.experiments.studies.study import Rerun, Study
from bilevel_models.experiments.studies.table import Row, Table, mean, percent
from bilevel_models.formulations.tlou import published
from bilevel_models.formulations.tlou.model import TLOU
from bilevel_models.instances import tlou as generator

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TARIFFS = {3: ("low", 150), 4: ("low", 300), 5: ("high", 0), 6: ("high", 150), 7: ("high", 300)}


@dataclass(frozen=True)
class Scale:
    slots: int
    capacity_step: int
    seconds: float


FULL, QUICK = Scale(slots=24, capacity_step=25, seconds=600), Scale(slots=24, capacity_step=100, seconds=8)
# The multiple of the mean load up to which a slot can be filled. The low one is fitted to Table 2.
_FLEXIBILITY = {"low": 0.73, "high": 1.8}
# Multiples of the fitted shift weight: the study's own, and those that show what it decides.
_WEIGHT, _WEIGHTS = 1.0, (0.5, 1.0, 2.0)
# Any seed but 0 shakes the fitted demand by up to this share, which shows how much rests on the fit.
_NOISE = 0.08
_COLUMNS = {
    "shifted %": "shifted_load_share",
    "peak/mean": "peak_to_average",
    "shifting": "shifting_cost_share",
    "to supplier": "supplier_bill_share",
    "to rival": "competitor_bill_share",
    "total": "total_cost_share",
    "income": "income_share",
    "operating": "operating_cost_share",
    "profit": "profit_share",
}
_QUANTITIES = dict.fromkeys(_COLUMNS, 1) | {"peak/mean": 2}
_NOTES = [
    "Plants, the rival's price and the day's energy are the paper's. It shows demand and shift limits only as a "
    "figure, and omits the shift weight, the ramp's limit and cost and the rules for price changes, so these are ours.",
    "The day is the generator's with like_paper. Its demand and shift weight were fitted to Table 2's rows for high "
    "flexibility at 0 and 300 kW, and the low flexibility to its own rows. So a match there is no evidence.",
    "Only the profit is unique. Other tariffs can earn the same with another split of the homes' costs.",
]


def study(rerun: Rerun) -> Study:
    rerun.takes()
    scale = QUICK if rerun.quick else FULL
    capacities, limit = sorted({*range(0, 501, scale.capacity_step), 150, 300}), rerun.limit_or(scale.seconds)
    variants = [("high", capacity, weight) for weight in _WEIGHTS for capacity in (0, 300)]
    keys = [(*key, _WEIGHT) for key in (*published.TABLE_2, *(("high", capacity) for capacity in capacities))]
    solved = rerun.solve({key: _case(rerun.seed, scale.slots, *key) for key in (*keys, *variants)}, limit)
    main = {(flexibility, capacity): solved[flexibility, capacity, _WEIGHT] for flexibility, capacity, _ in keys}
    by_capacity = {capacity: main["high", capacity] for capacity in capacities}
    days = {name: instance(rerun.seed, scale.slots, name, 0, _WEIGHT) for name in _FLEXIBILITY}
    tables = {
        "table2": _table_2(main),
        "claims": _claims(main, by_capacity, days["high"]),
        "capacity": _by_capacity(by_capacity),
        "shift_weight": _by_weight({key[1:]: solved[key] for key in variants}),
    }
    step = f"capacities in steps of {scale.capacity_step} kW (the paper has 25)"
    scope = f"one day of {scale.slots} slots, {step}, at most {limit:g} s a solve"
    return Study(published.PAPER, scope, tables, draw(days, main, by_capacity), list(_NOTES))


def instance(seed: int, slots: int, flexibility: str, capacity: float, weight: float) -> TLOU:
    parameters = {"slots": slots, "flexibility": _FLEXIBILITY[flexibility], "capacity": capacity * 24 / slots}
    data = generator.generate(seed, like_paper=True, noise=_NOISE if seed else 0, **parameters)
    return TLOU(data | {"shift_weight": weight * data["shift_weight"]})


def _case(seed: int, slots: int, flexibility: str, capacity: int, weight: float) -> Case:
    label = f"{flexibility} flexibility, capacity {capacity}, {weight:.0%} of the shift weight"
    kept = ("price_low", "price_high", "use_low", "use_high", "rival")
    return Case(label, partial(instance, seed, slots, flexibility, capacity, weight), kept)


def _figures(outcome: Outcome) -> list[float | None]:
    values = {name: outcome.metrics.get(name) for name in _COLUMNS.values()}
    return [percent(value) if name.endswith("_share") else value for name, value in values.items()]


def _table_2(main: dict[tuple[str, int], Outcome]) -> Table:
    rows = [Row(key, _figures(main[key]), theirs, standing([main[key]])) for key, theirs in published.TABLE_2.items()]
    note = "Money is in % of the cost of buying everything from the rival, which is the paper's first row."
    return Table("Table 2: shifting, the homes' costs and the profit", ["flexibility", "kW"], _QUANTITIES, rows, note)


def _claims(main: dict[tuple[str, int], Outcome], by_capacity: dict[int, Outcome], day: TLOU) -> Table:
    demand, plain, tiered = day.data.demand, main["high", 0], main["high", 300]
    gain = 100 * (tiered.objective / plain.objective - 1) if tiered.objective and plain.objective else None
    saving = None
    if tiered.is_solved:
        saving = 100 * (1 - tiered.metrics["supplier_bill_share"] - tiered.metrics["competitor_bill_share"])
    profits = {capacity: o.objective for capacity, o in by_capacity.items() if o.objective is not None}
    best = [
        capacity for capacity, profit in profits.items() if profit >= (1 - tolerances.NEAR_TIE) * max(profits.values())
    ]
    six = [main[key] for key in published.TABLE_2]
    claims = [
        ("demand's peak/mean", float(demand.max() / demand.mean()), published.DEMAND_PEAK_TO_AVERAGE, []),
        ("base cost, dollars", float(demand.sum() * day.data.competitor_price) / 100, published.BASE_COST, []),
        ("profit at 300 kW above that at 0, %", gain, published.PROFIT_GAIN, [plain, tiered]),
        ("bills at 300 kW below the base cost, %", saving, published.BILL_SAVING, [tiered]),
        ("best capacity, kW", min(best, default=None), published.BEST_CAPACITY, list(by_capacity.values())),
        ("mean seconds a solve", mean([outcome.seconds for outcome in six]), published.MEAN_SECONDS, six),
    ]
    rows = [Row([name], [ours], [theirs], standing(outcomes)) for name, ours, theirs, outcomes in claims]
    note = "The third to fifth are for high flexibility. The first two are inputs, which our day is modelled on."
    if len(best) > 1:
        note += f" The capacities {', '.join(map(str, best))} earn the same."
    return Table("Section 4.2: figures in the text", ["figure"], {"value": 2}, rows, note)


def _by_capacity(outcomes: dict[int, Outcome]) -> Table:
    rows = [Row([capacity], _figures(o), status=standing([o])) for capacity, o in outcomes.items()]
    return Table("The values behind Figure 8", ["kW"], _QUANTITIES, rows, "The paper shows the profit only as a curve.")


def _by_weight(outcomes: dict[tuple[int, float], Outcome]) -> Table:
    rows = [Row([f"{weight:.0%}", kw], _figures(o), status=standing([o])) for (kw, weight), o in outcomes.items()]
    note = "Not in the paper. All have high flexibility."
    return Table("The effect of the shift weight", ["of the generator's weight", "kW"], _QUANTITIES, rows, note)


def draw(
    days: dict[str, TLOU], outcomes: dict[tuple[str, int], Outcome], by_capacity: dict[int, Outcome]
) -> dict[str, Figure]:
    tariffs = {f"figure{at}": _tariff(at, *key, days[key[0]], outcomes[key]) for at, key in _TARIFFS.items()}
    return {"figure2": _flexibility(days)} | tariffs | {"figure8": _profit(by_capacity)}


def _flexibility(days: dict[str, TLOU]) -> Figure:
    with chart("Figure 2: our demand, and how far a slot can be filled") as (figure, (axes,)):
        for (name, day), colour in zip(days.items(), COLOURS, strict=False):
            over_the_day(axes, day.data.demand + day.data.shift_limit, f"{name} flexibility", color=colour)
        over_the_day(axes, days["high"].data.demand, "demand", fill=True, color=GREY, alpha=0.35)
        axes.set(ylabel="kWh a slot", ylim=(0, None))
    return figure


def _tariff(number: int, flexibility: str, capacity: int, day: TLOU, outcome: Outcome) -> Figure:
    title = f"Figure {number}: {flexibility} flexibility and a capacity of {capacity} kW, {standing([outcome])}"
    with chart(title, panels=2, height=2.8) as (figure, (load, prices)):
        if outcome.is_solved:
            arrays, demand = outcome.arrays, day.data.demand
            names = {"use_low": "bought at the low price", "use_high": "at the high price", "rival": "from the rival"}
            stacked_over_the_day(load, {label: arrays[name] for name, label in names.items()}, COLOURS)
            over_the_day(load, demand, "demand", color="black")
            over_the_day(load, demand + day.data.shift_limit, "demand and shift limit", color=GREY, linestyle=":")
            over_the_day(prices, arrays["price_high"], "high price", color=COLOURS[1], linewidth=2.5)
            if capacity:
                load.axhline(capacity * 24 / demand.size, label="capacity", color=COLOURS[4], linestyle="--")
                over_the_day(prices, arrays["price_low"], "low price", color=COLOURS[0])
            prices.axhline(float(day.data.competitor_price), label="rival's price", color=COLOURS[2], linestyle=":")
        load.set(ylabel="kWh a slot", ylim=(0, None))
        prices.set(ylabel="cents a kWh")
    return figure


def _profit(outcomes: dict[int, Outcome]) -> Figure:
    theirs = {capacity: row[-1] for (flexibility, capacity), row in published.TABLE_2.items() if flexibility == "high"}
    with chart("Figure 8: profit by capacity, with high flexibility") as (figure, (axes,)):
        profits = [percent(outcome.metrics.get("profit_share")) for outcome in outcomes.values()]
        curve(axes, list(outcomes), profits, [outcome.is_proven for outcome in outcomes.values()], label="computed")
        axes.plot(list(theirs), list(theirs.values()), "s", color=COLOURS[1], label="published (Table 2)")
        axes.axvline(published.BEST_CAPACITY, color=COLOURS[1], linestyle=":", label="published best capacity")
        axes.set(xlabel="capacity, kW", ylabel="profit, % of the base cost")
    return figure
