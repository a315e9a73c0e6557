"""The optimistic optimum of a small model in exact rationals. It shares no code with the package.

The integers of followers, and the leader's integers in their rows or in a row's products, are enumerated. What is left
is an LP with the KKT conditions of the continuous followers, solved by branching on complementarity and on the leader's
other integers.
"""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import ceil, floor, inf, prod

from gmpy2 import mpq

from helpers.fuzz_models import LEADER
from helpers.fuzz_simplex import CONSTANT, Polyhedron


@dataclass(frozen=True)
class Answer:
    status: str
    value: Fraction | None = None
    point: dict[str, Fraction] | None = None


@dataclass(frozen=True)
class _Level:
    """Minimises `cost` over `names`, where each inequality is at least 0 and each equality is 0."""

    names: list
    cost: dict
    inequalities: list
    equalities: list

    def at(self, values):
        return _Level(
            [name for name in self.names if name not in values],
            _at(self.cost, values),
            [_at(row, values) for row in self.inequalities],
            [_at(row, values) for row in self.equalities],
        )


def solve(game):
    levels = {owner: _level(game, owner) for owner in game.objectives}
    discrete = [owner for owner in game.followers if _integers(game, owner)]
    held = {name for owner in discrete for row in game.rows_of(owner) for names in row.terms for name in names}
    held |= {name for row in game.rows for names in row.terms if len(names) > 1 for name in names}
    best, best_point = inf, None
    for linking in _assignments(game, [name for name in game.names(LEADER) if name in held]):
        replies = [_replies(game, owner, levels[owner].at(linking)) for owner in discrete]
        for chosen in product(*replies):
            known = linking | {name: value for choice, _ in chosen for name, value in choice.items()}
            # Given its integers, a follower is only rows, which the leader must meet.
            leader = levels[LEADER].at(known)
            for owner, (_, cuts) in zip(discrete, chosen, strict=True):
                rest = levels[owner].at(known)
                leader.inequalities.extend(rest.inequalities + cuts)
                leader.equalities.extend(rest.equalities)
            followers = [levels[owner].at(known) for owner in game.followers if owner not in discrete]
            value, point = _solve_kkt(leader, followers, _integers(game, LEADER), best)
            if value == -inf:
                return Answer("unbounded")
            if value < best:
                best, best_point = value, point | known
    if best_point is None:
        return Answer("infeasible")
    # The products were replaced by strong duality, so this is a check of that.
    assert _value(levels[LEADER].cost, best_point) == best
    point = {name: _fraction(best_point.get(name, 0)) for name in game.variables}
    return Answer("optimal", game.objectives[LEADER].sign * _fraction(best), point)


def _level(game, owner):
    inequalities, equalities = [], []
    for row in game.rows_of(owner):
        slack = _combined((1, row.terms), (-row.rhs, {CONSTANT: 1}))
        (equalities if row.sense == "==" else inequalities).append(_combined((-1 if row.sense == "<=" else 1, slack)))
    for name in game.names(owner):
        for sign, bound in ((1, game.variables[name].lower), (-1, game.variables[name].upper)):
            if bound is not None:
                inequalities.append(_combined((sign, {(name,): 1, CONSTANT: -bound})))
    objective = game.objectives[owner]
    return _Level(game.names(owner), _combined((objective.sign, objective.terms)), inequalities, equalities)


def _integers(game, owner):
    return [name for name in game.names(owner) if game.variables[name].integer]


def _assignments(game, names):
    variables = [game.variables[name] for name in names]
    if not all(variable.integer and None not in (variable.lower, variable.upper) for variable in variables):
        raise ValueError(f"{names} cannot be enumerated")
    ranges = [range(ceil(variable.lower), floor(variable.upper) + 1) for variable in variables]
    return [dict(zip(names, values, strict=True)) for values in product(*ranges)]


def _replies(game, owner, follower):
    """Each choice of the integers that may be optimal, with the value-function cuts under which it is."""
    options, cheapest = [], {}
    for choice in _assignments(game, _integers(game, owner)):
        rest = follower.at(choice)
        if any(len(names) > 1 for names in rest.cost):
            raise ValueError(f"{owner} has integer variables, and a price or a square on a continuous one")
        if (region := Polyhedron().where(rest.inequalities, rest.equalities)) is None:
            continue
        prices = {names: factor for names, factor in rest.cost.items() if names and names[0] not in rest.names}
        own = _combined((1, rest.cost), (-1, prices))
        point, ray = region.minimize(own)
        if ray:
            return []
        pattern, least = frozenset(prices.items()), _value(own, point)
        cheapest[pattern] = min(cheapest.get(pattern, inf), least)
        options.append((choice, rest.cost, pattern, least))
    rivals = [dict(pattern) | {CONSTANT: least} for pattern, least in cheapest.items()]
    return [
        (choice, [_combined((1, rival), (-1, cost)) for rival in rivals])
        for choice, cost, pattern, least in options
        if least == cheapest[pattern]
    ]


def _solve_kkt(leader, followers, integers, cutoff):
    cost, inequalities, equalities, pairs = leader.cost, list(leader.inequalities), list(leader.equalities), []
    for position, follower in enumerate(followers):
        rows = follower.inequalities + follower.equalities
        duals = [{(f"dual {position} {row}",): 1} for row in range(len(rows))]
        signed = duals[: len(follower.inequalities)]
        for name in follower.names:
            pulls = [(-row.get((name,), 0), dual) for row, dual in zip(rows, duals, strict=True)]
            equalities.append(_combined((1, _derivative(follower.cost, name)), *pulls))
        inequalities += follower.inequalities + signed
        equalities += follower.equalities
        pairs += zip(follower.inequalities, signed, strict=True)
        cost = _without_revenue(cost, follower, rows, duals)
    if any(len(names) > 1 for names in cost):
        raise ValueError("the leader's products do not cancel")
    return _branch(Polyhedron().where(inequalities, equalities), cost, pairs, integers, cutoff)


def _without_revenue(cost, follower, rows, duals):
    """Adds the multiple of the follower's duality gap, which is 0, that cancels its products in the leader's cost."""
    shared = next((names for names in cost if len(names) > 1 and names in follower.cost), None)
    if shared is None:
        return cost
    own = set(follower.names)
    has_squares = any(len(names) > 1 and own.issuperset(names) for names in follower.cost)
    if has_squares or not all(own.issuperset(names) for row in rows for names in row):
        raise ValueError("strong duality is linear only for an LP whose rows the leader does not move")
    primal = {names: factor for names, factor in follower.cost.items() if own.intersection(names)}
    gap = _combined((1, primal), *((row.get(CONSTANT, 0), dual) for row, dual in zip(rows, duals, strict=True)))
    return _combined((1, cost), (-cost[shared] / follower.cost[shared], gap))


def _branch(root, cost, pairs, integers, cutoff):
    """The least cost below the cutoff, and its point. It ends if at most one integer has no bounds."""
    best, best_point, stack = cutoff, None, [root]
    while stack:
        if (node := stack.pop()) is None:
            continue
        point, ray = node.minimize(cost)
        value = -inf if ray else _value(cost, point)
        if value >= best:
            continue
        # A pair that holds one step along the ray holds all along it, as neither side can fall.
        probe = {name: point.get(name, 0) + ray.get(name, 0) for name in point | ray} if ray else point
        broken = (pair for pair in pairs if _value(pair[1], probe) and _value(pair[0], probe))
        if name := next((name for name in integers if point.get(name, 0).denominator != 1), None):
            below = point[name].numerator // point[name].denominator
            stack += [
                node.where([side]) for side in ({(name,): -1, CONSTANT: below}, {(name,): 1, CONSTANT: -below - 1})
            ]
        elif pair := next(broken, None):
            stack += [node.where(zero=[side]) for side in pair]
        else:
            # With a ray, whole multiples of some step along it keep the integers whole.
            best, best_point = value, point
    return best, best_point


def _combined(*weighted):
    total = defaultdict(mpq)
    for weight, terms in weighted:
        for names, factor in terms.items():
            total[tuple(sorted(names))] += mpq(weight) * mpq(factor)
    return {names: factor for names, factor in total.items() if factor}


def _at(terms, values):
    return _combined(
        *(
            (prod(values.get(name, 1) for name in names), {tuple(name for name in names if name not in values): factor})
            for names, factor in terms.items()
        )
    )


def _derivative(terms, name):
    return _combined(
        *(
            (factor, {names[:position] + names[position + 1 :]: 1})
            for names, factor in terms.items()
            for position in range(len(names))
            if names[position] == name
        )
    )


def _value(terms, point):
    total = 0
    for names, factor in terms.items():
        for name in names:
            factor = factor * point.get(name, 0)
        total += factor
    return total


def _fraction(number):
    return Fraction(int(number.numerator), int(number.denominator))
