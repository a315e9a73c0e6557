"""Each part of a home against a case worked out by hand. The day has four slots of an hour."""

import itertools
import math

import numpy as np
import pytest
from helpers.aggregator_days import TANK, TASK, day
from numpy.testing import assert_allclose

from bilevel_models.formulations import Aggregator
from bilevel_models.formulations.aggregator.certificate import certify
from bilevel_models.formulations.aggregator.population import Population
from bilevel_models.solvers.controls import Status
from bilevel_models.solvers.highs import Highs

WASHER = {"name": "washer", "first": 0, "last": 3, "target": 0, "lateness": 1}
# Half of its lead over the ambient is gone after a slot.
ROOM = {"name": "room", "max_power": 10, "efficiency": 2, "capacity": 1, "time_constant": 1 / math.log(2)}
ROOM |= {"ambient": 12, "lowest": 20, "target": 20, "highest": 20}
BATTERY = {"capacity": 2, "initial": 0, "max_charge": 2, "max_discharge": 5, "efficiency": 0.8}
CAR = {"capacity": 3, "initial": 0, "max_charge": 5, "efficiency": 0.75, "fuel_price": 10}
CHP = {"min_power": 1, "max_power": 2, "fuel_price": 1.5, "heat": 2, "tank": "tank"}


def phases(**pause):
    return [WASHER | {"phases": [{"cycle": [2]}, {"cycle": [1], **pause}]}]


# Under the prices 4, 1, 3, 2: the home's keys, what it buys in phase 1, and its cost.
CASES = {
    "a task takes its cheapest start": ({"tasks": [TASK]}, [0, 2, 1, 0], 5),
    "lateness holds a task back": ({"tasks": [TASK], "discomfort_limit": 0.9}, [2, 1, 0, 0], 9),
    "a window holds a task": ({"tasks": [TASK | {"first": 2}]}, [0, 0, 2, 1], 8),
    "a task is omitted": ({"tasks": [TASK | {"omission": 10}]}, [0, 0, 0, 0], 0),
    "one of two is omitted": ({"tasks": [TASK | {"omission": 6}, TASK | {"omission": 6}]}, [0, 2, 1, 0], 5),
    "phases pause": ({"phased_tasks": phases(max_pause=1)}, [0, 2, 0, 1], 4),
    "phases may not pause": ({"phased_tasks": phases()}, [0, 2, 1, 0], 5),
    "phases must pause": ({"phased_tasks": phases(min_pause=2, max_pause=9)}, [2, 0, 0, 1], 10),
    "phases begin on time": ({"phased_tasks": phases(max_pause=1), "discomfort_limit": 0}, [2, 1, 0, 0], 9),
    "phases are omitted": ({"phased_tasks": [phases()[0] | {"omission": 1}]}, [0, 0, 0, 0], 0),
    # It loses 4 degrees a slot, which take 2 kWh.
    "a room is held": ({"thermals": [ROOM]}, [2, 2, 2, 2], 20),
    # Two degrees less in slot 0 save 1 kWh at 4, and cost half of that at 1.
    "a room spends its discomfort": (
        {"thermals": [ROOM | {"lowest": 15, "discomfort": 5}]},
        [1, 2.5, 2, 2],
        16.5,
    ),
    "a fridge cools": ({"thermals": [ROOM | {"efficiency": -4, "ambient": 28}]}, [1, 1, 1, 1], 10),
    "a water heater heats ahead": ({"thermals": [TANK]}, [0, 4, 0, 0], 4),
    # 2 kWh at 1 give back 2 * 0.8 * 0.8 at 3.
    "a battery shifts load": ({"batteries": [BATTERY], "base_load": 2}, [2, 4, 0.72, 2], 18.16),
    # Slot 1 has 3 kWh to spare, and sells the 2 that the limit allows at 0.5.
    "solar is sold and curtailed": (
        {"panels": [{"output": [0.5, 4, 0, 0]}], "base_load": 1, "export_limit": 2},
        [0.5, 0, 1, 1],
        6,
    ),
    "a task runs under the sun": (
        {"panels": [{"output": [0, 0, 1.5, 1]}], "tasks": [TASK], "export_limit": 0},
        [0, 0, 0.5, 0],
        1.5,
    ),
    # A full battery takes 4 kWh, and fuel gives the other 2.
    "a car burns fuel": ({"cars": [CAR | {"trips": [{"first": 2, "last": 3, "energy": 5}]}]}, [0, 4, 0, 0], 24),
    "a car cannot charge away": ({"cars": [CAR | {"trips": [{"first": 1, "last": 1, "energy": 3}]}]}, [4, 0, 0, 0], 16),
    # It can run only in slot 0, since the other loads are below its least output; the tank then lacks 0.4 kWh.
    # Making 0.4 / 3 kWh more gives that as heat and through the heater, for 0.2.
    "heat and power": (
        {"chps": [CHP], "thermals": [TANK | {"max_power": 0.4, "draw": [0, 0, 0, 3.4]}], "base_load": [1.5, 0, 0.5, 0]},
        [0, 0, 0.5, 0],
        2.25 + 0.2 + 1.5,
    ),
    "the grid limits power": ({"thermals": [TANK], "import_limit": 3}, [0, 3, 0, 1], 5),
}


@pytest.fixture(scope="module")
def street():
    return Aggregator(day({name: case[0] for name, case in CASES.items()}, ramp_cost=3)).solve(
        "highs", method="central"
    )


@pytest.mark.parametrize("name", CASES)
def test_phase_one_matches_the_hand_calculation(street, name):
    home, (_, bought, cost) = street.solution.sel(home=name), CASES[name]
    assert_allclose(home.bought_before, bought, atol=1e-6)
    assert home.cost_before == pytest.approx(cost, abs=1e-6)


def test_a_battery_never_burns_energy_to_earn_a_negative_price():
    full = BATTERY | {"initial": 2, "max_discharge": 2}
    solution = Aggregator(day({"a": {"batteries": [full]}}, buy_price=-1, sell_price=0)).solve("highs").solution
    assert_allclose(solution.bought_before, 0, atol=1e-6)


def test_tied_schedules_buy_earliest():
    homes = {"task": {"tasks": [TASK | {"target": 2}]}, "tank": {"thermals": [TANK | {"max_power": 3}]}}
    solution = Aggregator(day(homes, buy_price=2)).solve("scip").solution
    assert_allclose(solution.bought_before, [[2, 1, 0, 0], [3, 1, 0, 0]], atol=1e-6)


@pytest.mark.parametrize("method", ["central", "decomposed"])
def test_phase_two_pays_the_home_that_is_cheapest_to_move(method):
    """All three want slot 1. Moving one to slot 3 costs 1 and one to slot 2 costs 2; each saves 2 * 0.75 in ramping."""
    task = {"name": "kettle", "cycle": [1], "first": 1, "last": 3, "target": 1}
    homes = {"a": {"tasks": [task | {"last": 2}]}, "b": {"tasks": [task]}, "c": {"tasks": [task | {"last": 1}]}}
    result = Aggregator(day(homes)).solve("highs", method=method)
    assert result.objective == pytest.approx(3 + 0.3 + 1)
    assert_allclose(result.solution.incentive, [0, 1, 0], atol=1e-6)
    assert result.solution.task_start.values.tolist() == [1, 3, 1]
    figures = [result.metrics[key] for key in ("cost_before", "saving", "peak_to_average_before")]
    assert figures == pytest.approx([4.8, 0.5, 4])


@pytest.mark.parametrize("method", ["central", "decomposed", "dh"])
def test_lost_exports_can_break_the_savings_limit(method):
    result = Aggregator(day({"a": {"panels": [{"output": 3}], "base_load": 1}})).solve("highs", method=method)
    assert not result.certified
    if method == "dh":
        assert (result.status, "pays nothing for exports" in result.notices[0]) == ("no_solution", True)
    else:
        assert (result.status, result.infeasibility["cause"]) == ("infeasible", "savings_limit")
        assert "earned the homes 4 in phase 1" in result.infeasibility["message"]


def test_central_believes_infeasible_only_without_presolve(monkeypatch):
    calls, solve = [], Highs.solve

    def recorded(self, milp, controls):
        outcome = solve(self, milp, controls)
        calls.append((controls.presolve, outcome.status))
        return outcome

    monkeypatch.setattr(Highs, "solve", recorded)
    model = Aggregator(day({"a": {"panels": [{"output": 3}], "base_load": 1}}))
    assert model.solve("highs", method="central").status == "infeasible"
    assert calls[-2:] == [(True, Status.INFEASIBLE), (False, Status.INFEASIBLE)]


def test_a_home_without_a_schedule_is_named():
    result = Aggregator(day({"a": {}, "b": {"base_load": 2, "import_limit": 1}})).solve("highs")
    assert (result.status, result.infeasibility["constraints"]) == ("infeasible", ["home[b]"])


def changed(solution, name, where, value):
    tampered = solution.drop_vars(
        ["cost", "discomfort", "temperature", "battery_level", "car_level"], errors="ignore"
    ).copy(deep=True)
    tampered[name].loc[where] = value
    return tampered


def test_the_certificate_rejects_tampering(street):
    model, solution = Aggregator(street.instance), street.solution
    assert model.certify(solution, street.objective)
    before = Population(model.data).before
    paid = str(solution.incentive.idxmax().item())
    for name, where, value, failure in [
        ("incentive", paid, 0, "worse off"),
        ("incentive", paid, 1000, "exceed what the generator saves"),
        ("incentive", "a room is held", 0.01, "paid more"),
        ("incentive", "a room is held", np.nan, "missing incentive"),
        ("bought", ("a room is held", 0), 1.9, "uses more energy"),
        ("bought", ("a room is held", 0), 2.1, "gets more energy"),
        ("bought", ("the grid limits power", 0), 3.1, "limit on 'bought'"),
        ("task_start", "a window holds a task/dryer", 1, "outside its window"),
        ("task_start", "a window holds a task/dryer", 1.5, "starts in no slot"),
        ("task_start", "a window holds a task/dryer", np.nan, "must run"),
        ("task_start", "lateness holds a task back/dryer", 1, "more discomfort"),
        ("phase_start", "phases must pause/washer/5", 2, "within its pause"),
        ("phase_start", "phases pause/washer/1", np.nan, "must run with its task"),
        ("thermal_use", ("a room is held/room", 1), 1.9, "too cold"),
        ("thermal_use", ("a fridge cools/room", 1), 0.9, "too warm"),
        ("battery_charge", (slice(None), slice(None)), 2, "above its capacity"),
        ("battery_discharge", (slice(None), slice(None)), 6, "limit on 'battery_discharge'"),
        ("car_charge", ("a car cannot charge away/1", 1), 1, "limit on 'car_charge'"),
        ("car_fuel", ("a car burns fuel/0", slice(None)), 0, "below empty"),
        ("chp_output", (slice(None), 1), 0.5, "least output"),
        ("solar_use", ("a room is held", 1), 0.5, "limit on 'solar_use'"),
        ("cost_before", "a room is held", 30, "wrong 'cost_before'"),
    ]:
        failures = certify(model.data, before, changed(solution, name, where, value), None)[0].failures
        assert any(failure in found for found in failures), (name, where, failures)
    both = changed(changed(solution, "battery_charge", {"slot": 3}, 1), "battery_discharge", {"slot": 3}, 0.64)
    assert "at once" in certify(model.data, before, both, None)[0].failures[0]
    assert "the objective is" in certify(model.data, before, solution, street.objective - 0.01)[0].failures[0]


def least_bill_by_enumeration(task, limit, prices):
    """Every choice of a start or none for each phase, judged by the manual's words."""
    bills, phases = [0.0] if task.get("omission", math.inf) <= limit else [], task["phases"]
    for starts in itertools.product([None, *range(len(prices))], repeat=len(phases)):
        run = [(start, phase) for start, phase in zip(starts, phases, strict=True) if start is not None]
        if not run or run[0][0] < task["first"] or run[-1][0] + len(run[-1][1]["cycle"]) - 1 > task["last"]:
            continue
        pauses = [(b - a - len(one["cycle"]), two) for (a, one), (b, two) in itertools.pairwise(run)]
        forgone = sum(phase.get("omission", math.inf) for at, phase in zip(starts, phases, strict=True) if at is None)
        is_timely = all(phase["min_pause"] <= pause <= phase["max_pause"] for pause, phase in pauses)
        if is_timely and forgone + task["lateness"] * abs(run[0][0] - task["target"]) <= limit:
            bills.append(sum(np.dot(prices[at : at + len(phase["cycle"])], phase["cycle"]) for at, phase in run))
    return min(bills, default=None)


@pytest.mark.parametrize("seed", range(3))
def test_single_phases_are_omitted_as_enumeration_has_it(seed):
    rng, homes, bills = np.random.default_rng(seed), {}, []
    prices = rng.integers(-2, 9, 9).tolist()
    while len(homes) < 25:
        rows = []
        for number in range(rng.integers(1, 5)):
            least = int(rng.integers(2)) if number else 0
            row = {"cycle": rng.integers(1, 4, rng.integers(1, 3)).tolist(), "min_pause": least}
            row["max_pause"] = least + int(rng.integers(2)) * (number > 0)
            rows.append(row | ({"omission": int(rng.integers(1, 5))} if rng.random() < 0.6 else {}))
        task = WASHER | {"first": int(rng.integers(2)), "last": int(rng.integers(7, 9)), "target": int(rng.integers(8))}
        task |= {"phases": rows} | ({"omission": 6} if rng.random() < 0.3 else {})
        limit = int(rng.integers(8))
        fits = sum(len(row["cycle"]) + row["min_pause"] for row in rows) <= task["last"] - task["first"] + 1
        if fits and (bill := least_bill_by_enumeration(task, limit, prices)) is not None:
            homes[f"h{len(homes)}"] = {"phased_tasks": [task], "discomfort_limit": limit}
            bills.append(bill)
    model = Aggregator(day(homes, slots=9, buy_price=prices, sell_price=0))
    assert_allclose(Population(model.data).before.cost, bills, atol=1e-6)


def test_a_phase_is_omitted_only_where_it_may_be_and_at_its_discomfort():
    washer = WASHER | {"phases": [{"cycle": [3], "omission": 4}, {"cycle": [2]}, {"cycle": [1], "omission": 7}]}
    model = Aggregator(day({"a": {"phased_tasks": [washer], "discomfort_limit": 5}}, ramp_cost=0))
    solution = model.solve("highs").solution
    # Without its first phase it may be an hour late, which is 2 kWh at 1 and 1 kWh at 3.
    assert_allclose(solution.phase_start, [np.nan, 1, 2])
    assert (solution.cost.item(), solution.discomfort.item()) == pytest.approx((5, 5))
    for starts, failure in (([0, np.nan, 1], "must run with its task"), ([np.nan, 1, np.nan], "more discomfort")):
        assert failure in " ".join(model.certify(solution.assign(phase_start=("phase", starts))).failures)


def test_the_generator_can_make_phases_optional():
    recipe = {"homes": 3, "slots": 12, "like_paper": True}
    plain, optional = (Aggregator.generate(2, **recipe, optional_phases=on) for on in (False, True))
    assert optional.data.drop_vars("phase_omission").equals(plain.data.drop_vars("phase_omission"))
    solution = optional.solve("highs", method="decomposed").solution
    assert solution.phase_start.isnull().any()
    assert (solution.cost_before < Population(plain.data).before.cost + 1e-6).all()
