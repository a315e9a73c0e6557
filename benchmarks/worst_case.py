"""Times the search for the worst tied reply, and the scoring of many tariffs, in CPU seconds on HiGHS."""

import time

import numpy as np

from bilevel_models.formulations import EPMP, TLOU


def main() -> None:
    day = {key: value for key, value in (TLOU.generate(0).to_dict() or {}).items() if key != "shift_weight"}
    cases = [
        ("24 slots at the rival's price", TLOU.generate(0), 12),
        ("96 slots at the rival's price", TLOU.generate(0, slots=96), 12),
        ("24 slots, flat price, free shifting", TLOU(day | {"shift_cost": 0}), 10),
    ]
    for name, model, price in cases:
        tariff = {"price_low": price, "price_high": price}
        model.evaluate(tariff, solver="highs", pessimistic=False)
        started = time.process_time()
        found = model.evaluate(tariff, solver="highs")
        print(f"TLOU, {name}: {found.pessimistic_bracket or found.pessimistic}, {time.process_time() - started:.2f} s")

    draw = np.random.default_rng(0).uniform
    flat = draw(8, 11, (100, 1)) * np.ones(24)
    batches = [
        (EPMP.generate(0), {"price": draw(60, 125, (100, 24))}),
        (TLOU.generate(0), {"price_low": flat, "price_high": flat + 1}),
    ]
    for scored, prices in batches:
        scored.evaluate_many({key: values[:1] for key, values in prices.items()}, solver="highs")
        for pessimistic in (True, False):
            started = time.process_time()
            scored.evaluate_many(prices, solver="highs", pessimistic=pessimistic)
            print(f"{scored.name}, pessimistic={pessimistic}: {100 / (time.process_time() - started):.0f} a second")


if __name__ == "__main__":
    main()
