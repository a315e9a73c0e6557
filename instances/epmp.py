"""Seeded EPMP instances, after the recipe of the paper's experiment."""

from __future__ import annotations

import math
import random
from typing import Any

from pydantic import Field

from bilevel_models.instances.schema import Number, Record, Series, Whole

_CAP = 125.0
# Fitted to the paper's gains in net revenue. Inconvenience shrinks alike, to keep its share of the customers' cost.
_FITTED_CAP = 85.0


class Recipe(Record):
    seed: Whole = Field(ge=0)
    customers: Whole = Field(10, ge=1, le=100_000)
    appliances: Whole = Field(3, ge=1, le=100)
    # The number of jobs, in place of customers times appliances.
    jobs: Whole | None = Field(None, ge=1, le=1_000_000)
    slots: Whole = Field(24, ge=1, le=10_000)
    # How much wider a window is than the least time that its job needs.
    width: Number = Field(0.2, ge=0)
    peak_weight: Number = 600
    price_cap: Series | None = None
    competitor: bool = False
    like_paper: bool = False


def generate(seed: int, **parameters: Any) -> dict[str, Any]:
    recipe = Recipe.parse({"seed": seed, **parameters})
    # Only random() is promised to give the same numbers in every version of Python.
    draw = random.Random(recipe.seed).random
    cap = _FITTED_CAP if recipe.like_paper else _CAP

    def whole(low: int, high: int) -> int:
        return low + int(draw() * (high - low + 1))

    jobs = []
    for number in range(recipe.jobs or recipe.customers * recipe.appliances):
        customer, appliance = divmod(number, recipe.appliances)
        if appliance == 0:
            inconvenience = round((4 + 12 * draw()) * (cap / _CAP), 2)
        max_power = whole(2, 4)
        energy = min(whole(6, 16), max_power * recipe.slots)
        span = min(math.ceil(round((1 + recipe.width) * math.ceil(energy / max_power), 9)), recipe.slots - 1)
        first = whole(0, recipe.slots - 1 - span)
        jobs.append(
            {
                "customer": f"c{customer}",
                "appliance": f"a{appliance}",
                "energy": energy,
                "max_power": max_power,
                "first": first,
                "last": first + span,
                "inconvenience": inconvenience,
            }
        )
    given = recipe.model_dump(include={"slots", "peak_weight", "price_cap", "competitor"}, exclude_none=True)
    return {"price_cap": cap} | given | {"jobs": jobs}
