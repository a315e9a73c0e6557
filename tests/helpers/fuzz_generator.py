"""Seeded small bilevel models with the numbers of real ones: penalties, mixed units, big-Ms and huge bounds."""

import random
from fractions import Fraction

from helpers.fuzz_models import LEADER, Game, Objective, Row, Variable

# The first follower's kind, and its share in percent. The leader moves only the objective of an `integer` one.
KINDS = {"linear": 75, "quadratic": 13, "integer": 6, "linked": 6}
TRAITS = ("penalty", "spread", "big_m", "stand_in")
PLAIN = "plain"

CENT = Fraction(1, 100)


def generate(seed):
    return Generator(seed).build()


class Generator:
    """Rows are laid around an anchor, a point that meets them, so that most models are feasible."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        (kind,) = self.random.choices(list(KINDS), KINDS.values())
        traits = () if self.chance(0.15) else self.random.sample(TRAITS, self.random.choice([1, 1, 2, 2, 2, 3, 4]))
        self.game = Game(kind=kind, traits=tuple(trait for trait in TRAITS if trait in traits) or (PLAIN,))
        self.cost_unit = CENT if "penalty" in traits or self.chance(0.3) else Fraction(1)
        self.anchor = {}
        # For each level, the leader's variables that its rows may hold.
        self.linking = {}

    def build(self):
        game = self.game
        self.add_leader()
        self.add_follower("f0", game.kind, most=4 - ("penalty" in game.traits))
        if self.chance(0.35):
            self.add_follower("f1", game.kind if self.chance(0.4) else "linear", most=2)
        for _ in range(self.random.choice([0, 0, 1, 1, 2])):
            self.add_coupling_row()
        for trait in TRAITS:
            if trait in game.traits:
                getattr(self, f"add_{trait}")()
        return game

    def add_leader(self):
        game = self.game
        game.objectives[LEADER] = Objective(self.random.choice(["minimize", "maximize"]), {})
        for position in range(self.random.randint(1, 3 - ("big_m" in game.traits))):
            if position == 0 and game.kind == "linked":
                self.add_variable("x0", LEADER, integer=True)
            else:
                # Only one integer may lack bounds, or the oracle's branching need not end.
                integer = self.chance(0.25)
                may_be_open = position > 0 or game.kind != "integer"
                is_open = may_be_open and (not integer or position == 0) and self.chance(0.3)
                self.add_variable(f"x{position}", LEADER, integer, is_open)
        self.add_costs(LEADER, game.names(LEADER), share=0.85)
        self.linking[LEADER] = game.names(LEADER)

    def add_follower(self, owner, kind, most):
        game, is_discrete = self.game, kind in ("integer", "linked")
        game.objectives[owner] = Objective(self.random.choice(["minimize", "maximize"]), {})
        for position in range(self.random.randint(1, min(most, 3) if is_discrete else most)):
            integer = is_discrete and (position == 0 or self.chance(0.75))
            self.add_variable(f"y{owner[1:]}{position}", owner, integer, is_open=not is_discrete and self.chance(0.3))
        own, decisions = game.names(owner), game.names(LEADER)
        self.add_costs(owner, own, share=0.85)
        self.add_costs(LEADER, own, share=0.75)

        bounded = [name for name in decisions if self.is_bounded(name)]
        # Revenue cancels by strong duality only where the leader does not move the rows.
        sells = kind == "linear" and self.chance(0.25)
        if sells or kind == "integer":
            self.linking[owner] = []
        elif kind == "linked":
            self.linking[owner] = [name for name in bounded if game.variables[name].integer]
        else:
            self.linking[owner] = decisions
        if is_discrete and (kind == "integer" or self.chance(0.4)):
            self.add_prices(owner, bounded, [name for name in own if game.variables[name].integer], self.chance(0.6))
        elif not is_discrete and (sells or self.chance(0.4)):
            self.add_prices(owner, decisions, own, sells)
        if kind == "quadratic":
            self.add_squares(owner)
        for position in range(self.random.randint(1, most)):
            self.add_follower_row(owner, must_link=position == 0)

    def add_variable(self, name, owner, integer=False, is_open=False):
        lower = self.random.choice([0, 0, 0, 0, 1, -1, -3])
        upper = lower + self.random.randint(1, 3 if integer else 9)
        self.anchor[name] = self.random.choice([lower, upper, *range(lower, upper + 1)])
        bounds = [Fraction(lower), Fraction(upper)]
        for side in self.random.choice([[1], [1], [1], [0], [0, 1]]) if is_open else []:
            bounds[side] = None
        self.game.variables[name] = Variable(owner, *bounds, integer)

    def add_costs(self, owner, names, share):
        """Those left without a cost make ties."""
        for name in [name for name in names if self.chance(share)] or names[:1]:
            self.game.objectives[owner].terms[name,] = self.cost_unit * self.coefficient()

    def add_prices(self, owner, prices, quantities, is_revenue):
        follower, leader = self.game.objectives[owner], self.game.objectives[LEADER]
        share = self.random.choice([1, 1, 1, 2, Fraction(1, 2), -1])
        for quantity in self.some(quantities, 3):
            names = (self.random.choice(prices), quantity)
            paid = self.cost_unit * self.random.choice([1, 1, 1, 2, -1])
            follower.terms[names] = follower.sign * paid
            if is_revenue:
                leader.terms[names] = -leader.sign * share * paid

    def add_squares(self, owner):
        objective, is_tiny = self.game.objectives[owner], self.chance(0.3)
        for name in self.some(self.game.names(owner), 4):
            weight = self.power(-6, -4) if is_tiny else self.cost_unit * Fraction(self.random.randint(1, 4), 2)
            objective.terms[name, name] = objective.sign * weight

    def add_follower_row(self, owner, must_link):
        earlier = self.game.rows_of(owner)
        if earlier and self.chance(0.15):
            row, factor = self.random.choice(earlier), self.random.choice([1, 1, 2, 3])
            terms = {names: factor * value for names, value in row.terms.items()}
            self.game.rows.append(Row(owner, terms, row.sense, factor * row.rhs))
            return
        names = self.some(self.game.names(owner), 3)
        if self.linking[owner] and (must_link or self.chance(0.5)):
            names = self.some(self.linking[owner], 2) + names
        self.add_row(owner, names, equality=0.15, room=[0, 0, 1, 2, 3, 5, 8])

    def add_coupling_row(self):
        replies = [name for owner in self.game.followers for name in self.game.names(owner)]
        names = self.some(self.game.names(LEADER), 2) * self.chance(0.7)
        names += self.some(replies, 2) * (not names or self.chance(0.8))
        self.add_row(LEADER, names, equality=0.04, room=[-1, 0, 2, 4, 6, 9, 12, 15])

    def add_row(self, owner, names, equality, room):
        """Rows with no room meet at the anchor, which makes it a degenerate vertex."""
        terms = {(name,): self.coefficient() for name in names}
        sense = "==" if self.chance(equality) else self.random.choice(["<=", ">="])
        rhs = sum(factor * self.anchor[name] for (name,), factor in terms.items())
        rhs += {"<=": 1, "==": 0, ">=": -1}[sense] * self.random.choice(room)
        self.game.rows.append(Row(owner, terms, sense, rhs))

    def add_penalty(self):
        """Slack variables, such as lost load, which some tightened rows then need."""
        game, leader = self.game, self.game.objectives[LEADER]
        for position, row in enumerate(self.some([row for row in game.rows if row.owner != LEADER], 2)):
            name, sign = f"z{position}", -1 if row.sense == "<=" else 1
            is_capped = game.kind == "integer" or self.chance(0.5)
            game.variables[name] = Variable(row.owner, Fraction(0), Fraction(20) if is_capped else None)
            self.anchor[name] = self.random.choice([0, 0, 0, 1, 3])
            row.terms[name,] = Fraction(sign)
            row.rhs += sign * self.anchor[name]
            follower, penalty = game.objectives[row.owner], self.large(3, 6)
            follower.terms[name,] = follower.sign * penalty
            if self.chance(0.85):
                leader.terms[name,] = leader.sign * (penalty if self.chance(0.8) else self.large(3, 6))

    def add_spread(self):
        for row in self.some(self.game.rows, 2):
            (name,) = self.random.choice(list(row.terms))
            style = self.random.choice(["large", "large", "small", "kilowatts", "row"])
            if style == "row":
                factor = self.random.choice([self.power(3, 6), self.power(-4, -3)])
                row.terms, row.rhs = {names: factor * value for names, value in row.terms.items()}, factor * row.rhs
            elif style == "kilowatts" and not self.game.variables[name].integer:
                self.count_in_thousandths(name)
            else:
                old = row.terms[name,]
                new = (self.power(-4, -4) if style == "small" else self.large(4, 6)) * (1 if old > 0 else -1)
                row.terms[name,] = new
                # Left as it is, the right-hand side is small beside the new coefficient.
                if self.chance(0.5 if (new - old) * self.anchor[name] * (1 if row.sense == ">=" else -1) > 0 else 0.85):
                    row.rhs += (new - old) * self.anchor[name]

    def count_in_thousandths(self, name):
        """The variable is in kW and its rows in MW. Its costs stay as they were typed."""
        variable = self.game.variables[name]
        variable.lower, variable.upper = (bound and 1000 * bound for bound in (variable.lower, variable.upper))
        self.anchor[name] *= 1000
        for row in self.game.rows:
            if (name,) in row.terms:
                row.terms[name,] /= 1000

    def add_big_m(self):
        """A binary of the leader switches a variable off, or an inequality."""
        game = self.game
        targets = [name for name in game.variables if game.variables[name].owner != LEADER or self.chance(0.5)]
        game.variables["on"] = Variable(LEADER, Fraction(0), Fraction(1), integer=True)
        game.objectives[LEADER].terms["on",] = game.objectives[LEADER].sign * self.cost_unit * self.random.randint(1, 9)
        for name in self.some(targets, 2):
            owner, big_m = game.variables[name].owner, self.power(4, 7)
            owner = owner if self.linking[owner] else LEADER
            rows = [row for row in game.rows_of(owner) if row.sense != "==" and ("on",) not in row.terms]
            if rows and self.chance(0.4):
                row = self.random.choice(rows)
                loosening = big_m if row.sense == ">=" else -big_m
                if self.chance(0.5):
                    row.terms["on",] = loosening
                else:
                    row.terms["on",], row.rhs = -loosening, row.rhs - loosening
            else:
                game.rows.append(Row(owner, {(name,): Fraction(1), ("on",): -big_m}, "<=", Fraction(0)))

    def add_stand_in(self):
        """Huge numbers where the user means no limit."""
        game, huge, has_one = self.game, self.power(6, 12), False
        for variable in game.variables.values():
            if variable.lower is None and self.chance(0.8):
                variable.lower, has_one = -huge, True
            if self.chance(0.8 if variable.upper is None else 0 if variable.integer else 0.15):
                variable.upper, has_one = huge, True
        if not has_one or self.chance(0.3):
            owner, sign = self.random.choice(list(game.objectives)), self.random.choice([1, -1])
            terms = {(name,): self.coefficient() for name in self.some(game.names(owner), 3)}
            game.rows.append(Row(owner, terms, "<=" if sign > 0 else ">=", sign * self.power(6, 12)))

    def is_bounded(self, name):
        return None not in (self.game.variables[name].lower, self.game.variables[name].upper)

    def chance(self, probability):
        return self.random.random() < probability

    def some(self, items, most):
        """At least one, in their order."""
        count = self.random.randint(1, min(most, len(items)))
        return [items[position] for position in sorted(self.random.sample(range(len(items)), count))]

    def coefficient(self):
        return Fraction(self.random.choice([-1, 1]) * self.random.choice([1, 1, 2, 3, 4, 5]))

    def power(self, low, high):
        return Fraction(10) ** self.random.randint(low, high)

    def large(self, low, high):
        return min(self.power(low, high) * self.random.choice([1, 1, 3, 5]), Fraction(10) ** high)
