"""Times paper-size DSM cases (10 users, 96 slots) for both objectives: optimistic, pessimistic and with a margin.

Usage: python benchmarks/dsm.py --solver open
"""

from timed_solves import parser, print_solve, start_table

import bilevel_models as bm
from bilevel_models.formulations import DSM
from bilevel_models.instances import example

SOLVES = ("optimistic", "pessimistic", "margin")


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--gap", type=float, default=1e-3)
    options.add_argument("--margin", type=float, default=0.01, help="in cents")
    options.add_argument("--solves", nargs="+", choices=SOLVES, default=SOLVES)
    args = options.parse_args()
    choices = {"optimistic": {}, "pessimistic": {"pessimistic": True}, "margin": {"margin": args.margin}}

    start_table()
    for objective in ("flatten", "profit"):
        cases = {
            objective: bm.load(example(f"dsm_{objective}")),
            f"{objective}, variety 0.5": DSM.generate(0, objective=objective, variety=0.5),
        }
        for case, model in cases.items():
            for solve in args.solves:
                label = f"margin {args.margin:g}" if solve == "margin" else solve
                print_solve(case, label, model, args, gap=args.gap, **choices[solve])


if __name__ == "__main__":
    main()
