"""Seeded populations of smart homes. The generator's costs are the paper's; the homes and the tariff are our own."""

from __future__ import annotations

import math
from typing import Any

from pydantic import Field

from bilevel_models.instances.days import Draws, appliance, bump, hours, run_length
from bilevel_models.instances.schema import Number, Record, Whole

# Name, kWh and hours of a run, and the hours between which its target start lies.
_TASKS = (("dishwasher", 1.1, 1.5, 13, 21), ("dryer", 1.8, 1.25, 9, 20))
# kWh and hours of a washing machine's phases: heating, washing and spinning.
_PHASES = ((0.6, 0.5), (0.15, 0.75), (0.2, 0.5))
# The discomfort of a cold wash and of no spin, as shares of that of no wash at all. None: the phase must run.
_PHASE_OMISSIONS = (0.3, None, 0.2)
_SLOTS = 96
# The paper's, for each kW and slot away from the mean load.
_RAMP_COST = 0.00281
# Fitted to the paper's fall of the peak: moving a kWh must save more than the steps of our tariff cost.
_FITTED_RAMP_FACTOR = 5


class Recipe(Record):
    seed: Whole = Field(ge=0)
    homes: Whole = Field(20, ge=1, le=100_000)
    slots: Whole = Field(_SLOTS, ge=6, le=1440)
    # Low, or the exports of a few homes would often outweigh all that the generator can save.
    sell_price: Number = Field(0.002, ge=0, le=0.1)
    like_paper: bool = False
    optional_phases: bool = False


def generate(seed: int, **parameters: Any) -> dict[str, Any]:
    recipe = Recipe.parse({"seed": seed, **parameters})
    draws = Draws(recipe.seed)
    # Ramping is charged by the slot, so fewer slots need a higher rate for the same effect.
    fitted_ramp_cost = round(_FITTED_RAMP_FACTOR * _RAMP_COST * _SLOTS / recipe.slots, 8)
    homes = [_home(f"h{number}", recipe.slots, draws) for number in range(recipe.homes)]
    for washer in (home["phased_tasks"][0] for home in homes if recipe.optional_phases):
        for phase, share in zip(washer["phases"], _PHASE_OMISSIONS, strict=True):
            phase["omission"] = share and round(share * washer["omission"], 3)
    return {
        "slots": recipe.slots,
        "slot_hours": 24 / recipe.slots,
        "buy_price": [0.2 if 18 <= hour < 21 else 0.14 if 17 <= hour < 22 else 0.1 for hour in hours(recipe.slots)],
        "sell_price": recipe.sell_price,
        "production_cost": 0.01,
        "ramp_cost": fitted_ramp_cost if recipe.like_paper else _RAMP_COST,
        "homes": homes,
    }


def _home(name: str, slots: int, draws: Draws) -> dict[str, Any]:
    limit = _drawn(draws, 6, 14)
    has_tank, has_room, has_panel, has_car, has_battery = (draws.between(0, 1) < p for p in (0.7, 0.6, 0.3, 0.25, 0.2))
    has_chp = has_tank and draws.between(0, 0.7) < 0.05
    thermals = ((True, _fridge), (has_tank, _water_heater), (has_room, _room))
    return {
        "name": name,
        "base_load": _base_load(slots, draws),
        "discomfort_limit": limit,
        "import_limit": _drawn(draws, 12, 17),
        "export_limit": _drawn(draws, 2, 5),
        "tasks": [_task(kind, limit, slots, draws) for kind in _TASKS],
        "phased_tasks": [_washer(limit, slots, draws)],
        "thermals": [make(slots, draws) for is_owned, make in thermals if is_owned],
        "batteries": [_battery(draws)] if has_battery else [],
        "panels": [_panel(slots, draws)] if has_panel else [],
        "cars": [_car(slots, draws)] if has_car else [],
        "chps": [_chp(draws)] if has_chp else [],
    }


def _drawn(draws: Draws, low: float, high: float) -> float:
    return round(draws.between(low, high), 3)


def _energies(powers: list[float]) -> list[float]:
    return [round(power * 24 / len(powers), 4) for power in powers]


def _base_load(slots: int, draws: Draws) -> list[float]:
    standing = draws.between(0.15, 0.35)
    peaks = [
        (draws.between(0.2, 0.7), draws.between(6.5, 8.5), 1.0),
        (draws.between(0, 0.4), draws.between(12, 14), 1.5),
        (draws.between(0.5, 1.3), draws.between(18.5, 21), 1.8),
    ]
    shape = [standing + sum(high * bump(hour, centre, wide) for high, centre, wide in peaks) for hour in hours(slots)]
    return _energies([power * draws.between(0.85, 1.15) for power in shape])


def _cycle(energy: float, duration: float, slots: int, draws: Draws) -> list[float]:
    length, energy = run_length(duration * draws.between(0.75, 1.25), slots), energy * draws.between(0.7, 1.3)
    return [round(energy / length * draws.between(0.8, 1.2), 4) for _ in range(length)]


def _timing(length: int, target: float, limit: float, slots: int, draws: Draws) -> dict[str, Any]:
    opens, closes = target - draws.between(1, 4), target + draws.between(4, 8)
    first, last = appliance("", [0] * length, opens, closes, slots)["windows"][0]
    return {
        "first": first,
        "last": last,
        "target": min(max(round(target * slots / 24), first), last - length + 1),
        "lateness": _drawn(draws, 0.1, 0.8),
        "omission": round(limit * draws.between(0.8, 2), 3),
    }


def _task(kind: tuple[str, float, float, int, int], limit: float, slots: int, draws: Draws) -> dict[str, Any]:
    name, energy, duration, earliest, latest = kind
    cycle = _cycle(energy, duration, slots, draws)
    return {"name": name, "cycle": cycle} | _timing(len(cycle), draws.between(earliest, latest), limit, slots, draws)


def _washer(limit: float, slots: int, draws: Draws) -> dict[str, Any]:
    cycles = [_cycle(energy, duration, slots, draws) for energy, duration in _PHASES]
    pauses = [0, *(run_length(draws.between(0.25, 0.75), slots) for _ in cycles[1:])]
    phases = [{"cycle": cycle, "max_pause": pause} for cycle, pause in zip(cycles, pauses, strict=True)]
    timing = _timing(sum(map(len, cycles)), draws.between(7, 19), limit, slots, draws)
    return {"name": "washer", "phases": phases} | timing


def _band(target: float, below: float, above: float) -> dict[str, float]:
    return {"lowest": round(target - below, 3), "target": target, "highest": round(target + above, 3)}


def _fridge(slots: int, draws: Draws) -> dict[str, Any]:
    return _band(_drawn(draws, 3.5, 5), 2, 2.5) | {
        "name": "fridge",
        "max_power": _drawn(draws, 0.12, 0.2),
        "efficiency": -_drawn(draws, 1.5, 2),
        "capacity": _drawn(draws, 0.03, 0.05),
        "time_constant": _drawn(draws, 8, 12),
        "ambient": _drawn(draws, 19, 23),
        "discomfort": _drawn(draws, 0.05, 0.15),
    }


def _water_heater(slots: int, draws: Draws) -> dict[str, Any]:
    draw = [0.0] * slots
    for earliest, latest in ((6, 8.5), (11, 15), (18, 22)):
        length, energy = run_length(0.75, slots), draws.between(0.5, 2.2)
        first = int(draws.between(earliest, latest) * slots / 24)
        draw[first : first + length] = [round(energy / length, 4)] * length
    return _band(_drawn(draws, 52, 60), 10, 10) | {
        "name": "water heater",
        "max_power": _drawn(draws, 2, 3.5),
        "efficiency": 1,
        "capacity": _drawn(draws, 0.15, 0.3),
        "time_constant": _drawn(draws, 60, 120),
        "ambient": _drawn(draws, 15, 20),
        "draw": draw,
        "discomfort": _drawn(draws, 0.02, 0.08),
    }


def _room(slots: int, draws: Draws) -> dict[str, Any]:
    heats = draws.between(0, 1) < 0.5
    mean, swing = draws.between(8, 13) if heats else draws.between(28, 31), draws.between(2, 4)
    return _band(_drawn(draws, 20, 22) if heats else _drawn(draws, 22, 24), 2, 2) | {
        "name": "room",
        "max_power": _drawn(draws, 1.8, 3),
        "efficiency": _drawn(draws, 2.5, 3.5) * (1 if heats else -1),
        "capacity": _drawn(draws, 1, 2.5),
        "time_constant": _drawn(draws, 10, 20),
        "ambient": [round(mean + swing * math.cos((hour - 15) * math.pi / 12), 1) for hour in hours(slots)],
        "discomfort": _drawn(draws, 0.3, 0.8),
    }


def _battery(draws: Draws) -> dict[str, Any]:
    capacity, power = _drawn(draws, 4, 10), _drawn(draws, 2, 4)
    return {
        "capacity": capacity,
        "initial": round(capacity * draws.between(0.05, 0.2), 3),
        "max_charge": power,
        "max_discharge": power,
        "efficiency": _drawn(draws, 0.92, 0.97),
    }


def _panel(slots: int, draws: Draws) -> dict[str, Any]:
    peak, noon = draws.between(1, 3), draws.between(11.5, 13.5)
    sun = [max(math.cos((hour - noon) * math.pi / 12), 0) ** 2 for hour in hours(slots)]
    return {"output": _energies([peak * share * draws.between(0.8, 1) for share in sun])}


def _car(slots: int, draws: Draws) -> dict[str, Any]:
    capacity = _drawn(draws, 8, 16)
    first, last = (int(draws.between(*span) * slots / 24) for span in ((6.5, 9), (15.5, 19)))
    return {
        "capacity": capacity,
        "initial": round(capacity * draws.between(0.05, 0.2), 3),
        "max_charge": _drawn(draws, 2.3, 3.7),
        "efficiency": _drawn(draws, 0.88, 0.94),
        "fuel_price": _drawn(draws, 0.3, 0.45),
        "trips": [{"first": first, "last": last, "energy": _drawn(draws, 4, 14)}],
    }


def _chp(draws: Draws) -> dict[str, Any]:
    """A fuel cell of the size that homes have."""
    most = _drawn(draws, 0.7, 1)
    return {
        "min_power": round(most * draws.between(0.25, 0.35), 3),
        "max_power": most,
        "fuel_price": _drawn(draws, 0.2, 0.28),
        "heat": _drawn(draws, 0.8, 1.3),
        "tank": "water heater",
    }
