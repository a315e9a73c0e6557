"""Times the retailer's three profiles by both methods, retailers with 10 groups, and the scoring of tariffs.

Usage: python benchmarks/retailer.py --solver open
"""

import time

import numpy as np
from timed_solves import parser, print_solve, start_table

import bilevel_models as bm
from bilevel_models.formulations import Retailer
from bilevel_models.instances import example


def admissible_tariffs(model: bm.Formulation, count: int) -> np.ndarray:
    """Random prices, moved toward their upper or lower bounds until they have the required average."""
    data = model.data
    low, high = data.min_price.values, data.max_price.values
    share = (data["last"] - data["first"] + 1).values / data.sizes["slot"]
    prices = np.random.default_rng(0).uniform(low, high, (count, len(low)))
    missing = float(data.average_price) - prices @ share
    room = np.where(missing[:, None] > 0, high, low) - prices
    return prices + room * (missing / (room @ share))[:, None]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, default=3, help="how many retailers with 10 groups")
    options.add_argument("--tariffs", type=int, default=20_000, help="how many tariffs to score")
    args = options.parse_args()

    start_table()
    for profile in ("base", "restricted", "extended"):
        for method in ("cuts", "hull"):
            print_solve(profile, method, bm.load(example(f"retailer_{profile}")), args, method=method)
    for seed in range(args.seeds):
        print_solve(f"10 groups, seed {seed}", "cuts", Retailer.generate(seed, groups=10), args, method="cuts")

    model = bm.load(example("retailer_base"))
    tariffs = admissible_tariffs(model, args.tariffs)
    started = time.perf_counter()
    scores = model.evaluate_many(tariffs, solver=args.solver)
    seconds = time.perf_counter() - started
    scored = int(scores.optimistic.count())
    print("\n| Case | Tariffs scored | Seconds, with building | Tariffs a second |\n|---|---|---|---|")
    print(f"| base | {scored:,} | {seconds:.1f} | {scored / seconds:,.0f} |")


if __name__ == "__main__":
    main()
