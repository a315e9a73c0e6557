"""Solves games, switched networks, budgets and inverters at two sizes each, and prints how far each is proved."""

import argparse
import logging
import sys
from pathlib import Path

import numpy as np

import bilevel_models as bm

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from helpers.curved_models import feeder
from helpers.paper_size_models import labelled


def cournot(firms: int, hours: int, seed: int) -> bm.Model:
    """A hydro plant with a reservoir sells first."""
    m, top = bm.Model(), labelled(np.random.default_rng(seed).uniform(15, 25, hours), "hour")
    lead, sellers = (
        m.leader.add_variables(0, 20, coords=top.coords, name="lead"),
        [m.add_follower(f"firm{k}") for k in range(firms)],
    )
    sold = [firm.add_variables(0, 20, coords=top.coords, name=f"sold{k}") for k, firm in enumerate(sellers)]
    price = top - lead - sum(sold)
    for cost, (firm, own) in enumerate(zip(sellers, sold, strict=True)):
        firm.maximize(((price - cost) * own).sum())
    m.leader.add_constraints(lead.sum() <= 6 * hours, name="reservoir")
    m.leader.maximize((price * lead).sum())
    return m


def outages(buses: int, lines: int, seed: int) -> bm.Model:
    """The two lines whose loss costs the operator most."""
    rng, at, m = np.random.default_rng(seed), np.eye(buses), bm.Model()
    ends = [(k, (k + 1) % buses) if k < buses else rng.choice(buses, 2, replace=False) for k in range(lines)]
    meets, demand = (
        labelled([at[a] - at[b] for a, b in ends], "line", "bus"),
        labelled(rng.uniform(5, 30, buses), "bus"),
    )
    rating, susceptance = (labelled(rng.uniform(*span, lines), "line") for span in ((10, 40), (50, 200)))
    on, grid = m.leader.add_variables(binary=True, coords=rating.coords, name="on"), m.add_follower("grid")
    angle, flow = (
        grid.add_variables(-1, 1, coords=demand.coords, name="angle"),
        grid.add_variables(-rating, rating, name="flow"),
    )
    output, shed = (
        grid.add_variables(0, 65 * (demand.bus % 3 == 0), name="output"),
        grid.add_variables(0, demand, name="shed"),
    )
    grid.add_constraints(flow == on * (susceptance * (meets * angle).sum("bus")), name="ohm")
    grid.add_constraints(output + shed - (meets * flow).sum("line") == demand, name="balance")
    grid.minimize((labelled(rng.uniform(10, 40, buses), "bus") * output).sum() + 200 * shed.sum())
    m.leader.add_constraints(on.sum() >= lines - 2, name="budget")
    m.leader.maximize(grid.objective)
    return m


def budgets(homes: int, goods: int, seed: int) -> bm.Model:
    rng, m = np.random.default_rng(seed), bm.Model()
    worth = labelled(rng.uniform(3, 7, (homes, goods)), "home", "good")
    price, people = m.leader.add_variables(1, 6, coords=[worth.good], name="price"), m.add_follower("homes")
    bought = people.add_variables(0, 3, coords=worth.coords, name="bought")
    people.add_constraints((price * bought).sum("good") <= labelled(rng.uniform(4, 12, homes), "home"), name="budget")
    people.maximize(((worth - price) * bought).sum())
    m.leader.maximize(((price - 1) * bought).sum())
    return m


def inverters(homes: int, hours: int, seed: int) -> bm.Model:
    """The least that an operator must pay for reactive power."""
    rng, m = np.random.default_rng(seed), bm.Model()
    sun = labelled(rng.uniform(2, 6, (homes, hours)), "home", "hour")
    reward, people = m.leader.add_variables(0, 1, coords=[sun.hour], name="reward"), m.add_follower("homes")
    active, reactive = (
        people.add_variables(0, sun, name="active"),
        people.add_variables(0, 5, coords=sun.coords, name="reactive"),
    )
    people.add_constraints(active**2 + reactive**2 <= labelled(rng.uniform(3, 5, homes), "home") ** 2, name="rating")
    people.maximize((0.3 * active + (reward - 0.02) * reactive).sum())
    m.leader.add_constraints(reactive.sum("home") >= 2 * homes, name="support")
    m.leader.minimize((reward * reactive).sum())
    return m


SIZES = {
    cournot: [(5, 6), (5, 24)],
    outages: [(6, 8), (24, 36)],
    budgets: [(3, 2), (20, 5)],
    inverters: [(3, 2), (10, 6)],
    feeder: [(3, 1), (5, 4)],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--time-limit", type=float, default=30)
    args = parser.parse_args()
    logging.getLogger("bilevel_models").setLevel(logging.ERROR)
    print("| Model | Size | Status | Gap | Seconds |\n|---|---|---|--:|--:|")
    for state, sizes in SIZES.items():
        for size in sizes:
            result = state(*size, args.seed).solve(
                "open", threads=1, gap=1e-4, time_limit=args.time_limit, worst_case_time_limit=0
            )
            gap = "-" if result.gap is None else f"{result.gap:.2%}"
            print(f"| {state.__name__} | {size} | {result.status} | {gap} | {result.seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
