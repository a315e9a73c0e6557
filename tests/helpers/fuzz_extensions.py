"""The fuzzer's models with products in rows, or with followers that compete, and their exact answers.

The oracle enumerates the leader's factor of each product. In a `continuous` kind that factor is stated as continuous,
and a row holds it to whole values, so that the package takes its route for continuous factors.
"""

import copy
from fractions import Fraction

from helpers import fuzz_oracle
from helpers.fuzz_generator import Generator
from helpers.fuzz_models import LEADER, Row

EXTENSIONS = ("rivals", "integer coefficient", "continuous coefficient", "integer bill", "continuous bill")


def extended(seed):
    """The game as it is to be stated, and its answer."""
    kind = EXTENSIONS[seed % len(EXTENSIONS)]
    for attempt in range(100):
        generator = _Extender(1000 * seed + attempt)
        game = generator.build()
        is_continuous = not any(game.variables[name].integer for name in generator.replies())
        if (is_continuous or kind == "integer coefficient") and (kind != "rivals" or len(game.followers) > 1):
            break
    game.kind = kind
    if kind == "rivals":
        generator.add_rivalry()
        return game, fuzz_oracle.solve(game)
    generator.add_products(in_followers=kind.endswith("coefficient"))
    answer, game = fuzz_oracle.solve(game), copy.deepcopy(game)
    if kind.startswith("continuous"):
        game.variables["whole"], game.variables["k"].integer = copy.copy(game.variables["k"]), False
        game.rows.append(Row(LEADER, {("k",): Fraction(1), ("whole",): Fraction(-1)}, "==", Fraction(0)))
    return game, answer


class _Extender(Generator):
    def replies(self):
        return [name for owner in self.game.followers for name in self.game.names(owner)]

    def add_rivalry(self):
        game, leader = self.game, self.game.objectives[LEADER]
        leader.terms = {names: factor for names, factor in leader.terms.items() if len(names) == 1}
        for owner, rival in self.some([game.followers, game.followers[::-1]], 2):
            own, other = (self.random.choice(game.names(one)) for one in (owner, rival))
            if self.chance(0.6):
                game.objectives[owner].terms[own, other] = self.cost_unit * self.coefficient()
            else:
                self.add_row(owner, [own, other], equality=0.1, room=[0, 0, 1, 2, 4])
                if self.chance(0.5):
                    game.rows.append(Row(rival, *list(vars(game.rows[-1]).values())[1:]))

    def add_products(self, in_followers):
        game = self.game
        self.add_variable("k", LEADER, integer=True)
        self.add_costs(LEADER, ["k"], share=1)
        for name in self.some(self.replies(), 3):
            variable = game.variables[name]
            if variable.lower is None or variable.lower < -1e5:
                variable.lower = Fraction(self.anchor[name] - 6)
            if variable.upper is None or variable.upper > 1e5:
                variable.upper = Fraction(self.anchor[name] + 6)
            owner = variable.owner if in_followers else LEADER
            rows = [row for row in game.rows_of(owner) if in_followers or self.chance(0.5)]
            if not rows or self.chance(0.3):
                rows = [Row(owner, {}, self.random.choice(["<=", ">="]), Fraction(0))]
                game.rows += rows
            row, factor = self.random.choice(rows), self.coefficient()
            row.terms["k", name] = factor
            row.rhs += factor * self.anchor["k"] * self.anchor[name]
