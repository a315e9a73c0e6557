"""What the library holds: each model's variants, and the sizes at which they appear.

To extend it, add a size or a variant. A name that is stored never changes its data.
"""

import math
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import bilevel_models as bm
from bilevel_models.api.registry import find_formulation
from bilevel_models.formulations.epmp.published import WEIGHTS
from bilevel_models.instances import example
from bilevel_models.instances.days import bump, hours
from bilevel_models.instances.reader import with_changes

Content = dict[str, Any]
# The generator's parameter behind the first number of a size. The second is `slots`.
_COUNTED = {"epmp": "jobs", "tlou": "aggregators", "retailer": "groups", "dsm": "users", "aggregator": "homes"}


@dataclass(frozen=True)
class Variant:
    description: str
    sizes: str
    parameters: Content = field(default_factory=dict)
    # For what the generator does not offer: the keys to change in its instance.
    changes: Callable[[Content], Content] = lambda instance: {}
    seed: int | None = None
    example: str | None = None


def _daily(level: float, height: float, centre: float, slots: int) -> list[float]:
    return [round(level + height * bump(hour, centre, 3), 4) for hour in hours(slots)]


def _evening_caps(instance: Content) -> Content:
    return {"price_cap": [round(cap) for cap in _daily(100, 50, 18, instance["slots"])]}


def _midday_glut(instance: Content) -> Content:
    glut = _daily(0, 0.11, 13, instance["slots"])
    return {"spot_price": [round(spot - less, 5) for spot, less in zip(instance["spot_price"], glut, strict=True)]}


def _evening_windows(instance: Content) -> Content:
    """For each household's dishwasher and laundry."""
    homes = {f"groups.{at}.": group for at, group in enumerate(instance.get("groups", []))} or {"": instance}
    evening = [instance["slots"] * 3 // 4, instance["slots"] - 1]
    return {
        f"{prefix}appliances.{at}.windows": [*appliance["windows"], evening]
        for prefix, home in homes.items()
        for at, appliance in enumerate(home["appliances"][:2])
    }


def _four_blocks(instance: Content) -> Content:
    return {"price_step": math.ceil(instance["slots"] / 4)}


def _evening_production(instance: Content) -> Content:
    return {"production_cost": _daily(0.006, 0.03, 19, instance["slots"])}


def _epmp_study() -> Iterator[tuple[str, Variant]]:
    """The 200 instances of `bilevel reproduce epmp`."""
    markets = {"narrow": (0.2, False), "rival": (0.2, True), "wide": (1, False), "contest": (1, True)}
    for (label, (width, competitor)), weight, seed in product(markets.items(), WEIGHTS, range(10)):
        parameters = {"width": width, "competitor": competitor, "peak_weight": weight, "like_paper": True}
        windows = f"{'wide' if width == 1 else 'narrow'} windows{' and a rival' * competitor}"
        description = f"the study's instance {seed} with {windows}, at a peak weight of {weight}"
        yield f"fitted-{label}-{weight}-{seed}", Variant(description, "30x24", parameters, seed=seed)


_PROFIT = {"objective": "profit"}
_RULED = _PROFIT | {"price_rule": True}
VARIANTS = {
    "epmp": {
        "example": Variant("the shipped example", "30x24", {"peak_weight": 200}, seed=17),
        "narrow": Variant("narrow windows", "2x4 5x12 10x24 20x24 30x24 60x24 300x24 15x48 30x96"),
        "wide": Variant("wide windows", "5x12 10x24 15x24 30x24 100x24", {"width": 1}),
        "rival": Variant("narrow windows and a rival", "3x6 10x24 20x24 30x24 60x24", {"competitor": True}),
        "contest": Variant("wide windows and a rival", "10x24 30x24 300x24", {"width": 1, "competitor": True}),
        "light": Variant("a peak weight of 200", "20x24 30x48 60x24", {"peak_weight": 200}),
        "heavy": Variant("a peak weight of 1000", "10x24 20x24 30x24", {"peak_weight": 1000}),
        "caps": Variant("price caps that rise in the evening", "2x4 15x24 30x24", changes=_evening_caps),
        **dict(_epmp_study()),
    },
    "tlou": {
        "example": Variant("the shipped example", "1x24", seed=0),
        "level": Variant("a low price up to 300 kW", "1x6 1x12 1x24 1x48 1x96 2x12 2x24 3x8 5x24"),
        "tou": Variant("plain time-of-use prices", "1x12 1x24 2x12", {"capacity": 0}),
        "low": Variant("a low price up to 150 kW", "1x24", {"capacity": 150}),
        "stiff": Variant("little room to shift load", "1x24", {"flexibility": 1.2}),
        "choice": Variant("a choice of three capacities", "1x12 1x24 2x8", {"capacity_choices": [150, 300, 600]}),
        "ramp": Variant("plants that ramp slowly", "1x24", {"ramp_limit": 15}),
        "free": Variant("up to eight price changes", "1x12 1x24", {"max_changes": 8, "min_hold": 1}),
        "flat": Variant("no price change", "1x24", {"max_changes": 0}),
        "dear": Variant("a rival at 18 cents", "1x24", {"competitor_price": 18}),
    },
    "retailer": {
        "base": Variant("the paper's base profile, reconstructed", "1x96", example="retailer_base"),
        "restricted": Variant("the paper's restricted profile, reconstructed", "1x96", example="retailer_restricted"),
        "extended": Variant("the paper's extended profile, reconstructed", "1x96", example="retailer_extended"),
        "plain": Variant("five appliances a household", "1x12 1x24 1x96 2x48 5x96 10x96 20x48 40x96"),
        "few": Variant("two appliances a household", "1x8 2x12 30x24", {"appliances": 2}),
        "busy": Variant("eight appliances a household", "1x24 3x24", {"appliances": 8}),
        "tight": Variant("a contracted power of about 3 kW", "1x96 3x48", {"contracted_power": 3}),
        "loose": Variant("a contracted power that never binds", "1x96 10x96", {"contracted_power": 20}),
        "split": Variant("second windows in the evening", "1x48 3x24", changes=_evening_windows),
        "solar": Variant("negative spot prices at midday", "1x96 5x48", changes=_midday_glut),
        "cheap": Variant("an average price of 0.09", "3x96", {"average_price": 0.09}),
    },
    "dsm": {
        "flatexample": Variant("the shipped example for a flat load", "10x96", seed=49),
        "profitexample": Variant("the shipped example for profit", "10x96", _PROFIT, seed=49),
        "flatten": Variant("a flat load, with equal appliances", "2x12 3x24 5x48 10x24 10x96 30x96"),
        "profit": Variant("profit, with equal appliances", "2x12 5x24 10x48 30x96", _PROFIT),
        "mixed": Variant("a flat load, with differing appliances", "2x24 4x24 10x96 30x48", {"variety": 0.5}),
        "mixedprofit": Variant("profit, with differing appliances", "3x24 5x48 10x96", _PROFIT | {"variety": 0.5}),
        "ruled": Variant("profit under the price rule", "1x12 2x24 5x24", _RULED),
        "blocks": Variant("profit under the rule, with four prices", "1x8 3x24", _RULED, _four_blocks),
        "coarse": Variant("a flat load, with four prices", "1x8 4x48", changes=_four_blocks),
    },
    "aggregator": {
        "example": Variant("the shipped example", "6x24", seed=0),
        "plain": Variant("the generator's homes", "1x24 2x24 3x12 4x24 1x96 10x24 20x96 60x24"),
        "unpaid": Variant("exports that earn nothing", "3x24 20x12", {"sell_price": 0}),
        "steep": Variant("four times the cost of ramping", "2x48 15x24", changes=lambda _: {"ramp_cost": 0.01124}),
        "evening": Variant("production that is dear in the evening", "3x24 8x12 25x24", changes=_evening_production),
        "fitted": Variant("the study's homes", "100x96 500x96 1000x96", {"like_paper": True}, seed=0),
    },
}


@dataclass(frozen=True)
class Planned:
    name: str
    model: str
    count: int
    slots: int
    variant: Variant

    @property
    def description(self) -> str:
        counted = _COUNTED[self.model].removesuffix("s" * (self.count == 1))
        return f"{self.count} {counted}, {self.slots} slots: {self.variant.description}"

    def generate(self) -> tuple[Content, Content]:
        """The recipe and its instance. The seed comes from the name, so that none is picked for its result."""
        variant = self.variant
        if variant.example:
            return {"example": variant.example}, bm.load(example(variant.example)).to_dict()
        kind = find_formulation(self.model)
        seed = zlib.crc32(self.name.encode()) % 1000 if variant.seed is None else variant.seed
        parameters = {_COUNTED[self.model]: self.count, "slots": self.slots} | variant.parameters
        if parameters.get("groups") == 1:
            del parameters["groups"]
        generated = kind.generate(seed, **parameters).to_dict()
        changes = variant.changes(generated)
        recipe = {"seed": seed, "parameters": parameters, "changes": changes}
        return recipe, kind(with_changes(generated, changes)).to_dict()


def planned() -> Iterator[Planned]:
    for model, variants in VARIANTS.items():
        for label, variant in variants.items():
            for size in variant.sizes.split():
                count, slots = map(int, size.split("x"))
                yield Planned(f"{model}-{size}-{label}", model, count, slots, variant)
