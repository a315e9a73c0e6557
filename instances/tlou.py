"""Seeded TLOU instances, modelled on the paper's case."""

from __future__ import annotations

import math
import random
from typing import Any

import numpy as np
from pydantic import Field

from bilevel_models.instances.schema import Number, Record, Series, Whole

# The paper's 824 dollars a day at 12 cents, as a mean load in kW.
_MEAN_LOAD = 82_400 / 12 / 24
# Bumps on a level of 1: the hour of each, its width in hours and its height. The peak is 1.79 times the mean.
_BUMPS = ((3.0, 2.6, -0.55), (7.6, 1.4, 0.3), (18.6, 2.2, 1.02))
_NOISE = 0.08
# Fitted to the paper's Table 2: the load in kW at each hour, and the shift weight that goes with it.
_FITTED_LOAD: tuple[int, ...] = (110, 90, 80, 80, 90, 130, 200, 250, 270, 265, 265, 265)
_FITTED_LOAD += (265, 330, 370, 420, 480, 512, 505, 490, 450, 400, 348, 202)
_FITTED_SHIFT_WEIGHT = 210


class Recipe(Record):
    seed: Whole = Field(ge=0)
    slots: Whole = Field(24, ge=1, le=10_000)
    aggregators: Whole = Field(1, ge=1, le=1_000)
    # Load may be shifted into a slot until it reaches this multiple of the mean load.
    flexibility: Number = Field(1.8, ge=0)
    # The largest share by which a slot's demand strays from the curve.
    noise: Number | None = Field(None, ge=0, le=1)
    capacity: Series | None = None
    capacity_choices: list[Number] | None = None
    competitor_price: Number = 12.0
    ramp_limit: Number | None = None
    ramp_cost: Series = 25.0
    max_changes: Whole = 3
    min_hold: Whole | None = None
    like_paper: bool = False


def _curve(hour: float) -> float:
    return 1 + sum(
        height * math.exp(-((((hour - at + 12) % 24 - 12) / width) ** 2) / 2) for at, width, height in _BUMPS
    )


def _fitted_curve(hour: float) -> float:
    return float(np.interp(hour, range(24), _FITTED_LOAD, period=24))


def generate(seed: int, **parameters: Any) -> dict[str, Any]:
    recipe = Recipe.parse({"seed": seed, **parameters})
    # Only random() is promised to give the same numbers in every version of Python.
    draw = random.Random(recipe.seed).random
    hours = 24 / recipe.slots
    curve, mean_load = (_fitted_curve, sum(_FITTED_LOAD) / 24) if recipe.like_paper else (_curve, _MEAN_LOAD)
    mean = mean_load * hours / recipe.aggregators
    noise = (0 if recipe.like_paper else _NOISE) if recipe.noise is None else recipe.noise

    def load(delay: float) -> dict[str, Any]:
        shape = [curve(slot * hours - delay) * (1 + noise * (2 * draw() - 1)) for slot in range(recipe.slots)]
        scale = mean * recipe.slots / sum(shape)
        demand = [round(scale * value, 3) for value in shape]
        weight = _FITTED_SHIFT_WEIGHT / mean_load if recipe.like_paper else 1 + draw() / 2
        return {
            "demand": demand,
            "shift_limit": [round(max(recipe.flexibility * mean - value, 0.0), 3) for value in demand],
            "shift_weight": round(weight * mean, 3),
        }

    if recipe.aggregators == 1:
        instance = load(0)
    else:
        instance = {"aggregators": [{"name": f"a{n}"} | load(4 * draw() - 2) for n in range(recipe.aggregators)]}
    plants = (("nuclear", 4, 150 * hours), ("hydro", 7, 150 * hours), ("gas", 20, None))
    instance["generators"] = [{"name": name, "cost": cost, "capacity": most} for name, cost, most in plants]
    instance |= {"ramp_limit": 50 * hours**2, "min_hold": math.ceil(recipe.slots / 6)}
    if recipe.capacity_choices is None:
        instance["capacity"] = 300 * hours / recipe.aggregators
    own = {"seed", "slots", "aggregators", "flexibility", "noise", "like_paper"}
    return instance | recipe.model_dump(exclude=own, exclude_none=True)
