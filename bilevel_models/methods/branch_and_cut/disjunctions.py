"""The disjunctions that say a follower's reply is optimal: from its value function, and from improving directions."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.methods.branch_and_cut.block import Block
from bilevel_models.methods.branch_and_cut.forms import Forms, Limit
from bilevel_models.methods.branch_and_cut.oracle import Oracle
from bilevel_models.methods.branch_and_cut.region import Disjunction, Region, matrix_of

# The pool is searched at every node, so its table of steps by conditions must stay small.
_MOST_ENTRIES = 100_000


class ValueFunctionDisjunctions:
    """Wherever the follower could give a known reply, its own reply costs no more."""

    def __init__(self, block: Block, oracle: Oracle, forms: Forms, is_bounded: bool) -> None:
        """`is_bounded` says that the linking columns have finite ranges."""
        self._block, self._oracle, self._forms = block, oracle, forms
        self._link = block.link.toarray()
        self._directions = [self._direction(block.linking, row) for row in self._link]
        # Among finitely many decisions, a reply need not serve more than one.
        self._adapts = not block.integer.all() and not (is_bounded and forms.milp.integer[block.linking].all())
        self._held_prices = block.prices[block.by_price[~block.integer].any(axis=0)]

    def of_reply(self, point: Floats, reply: Floats) -> Disjunction:
        """`reply` is feasible at `point`."""
        block, forms = self._block, self._forms
        if self._adapts and (policy := self._policy(point, reply)):
            reply, slope = policy
            moved = _sum(block.own @ slope, self._link, abs(block.own) @ np.abs(slope))
            directions = [self._direction(block.linking, row) for row in (*moved, *slope, *-slope)]
            levels = np.concatenate([block.level - block.own @ reply, block.lower - reply, reply - block.upper])
        else:
            slope, directions = np.zeros((len(reply), len(block.linking))), self._directions
            levels = block.level - block.own @ reply
        conditions = [
            forms.at_level(direction, level)
            for direction, level in zip(directions, levels.tolist(), strict=True)
            if direction is not None and level > -np.inf
        ]
        conditions.sort(key=lambda limit: forms.excess(limit, point))
        held = [Limit(int(j), side, side * float(round(point[j]))) for j in self._held_prices for side in (1, -1)]
        return Disjunction((*held, *conditions), self._cap(point, reply, slope))

    def of_ray(self, ray: Floats) -> Disjunction:
        """The follower has a best reply only at prices that make the ray cost something."""
        block = self._block
        direction = self._direction(block.prices, _sum(ray @ block.by_price, 0.0, np.abs(ray) @ np.abs(block.by_price)))
        return Disjunction((), direction and self._forms.at_level(direction, -float(ray @ block.fixed_cost)))

    def _policy(self, point: Floats, reply: Floats) -> tuple[Floats, Floats] | None:
        """A reply `constant + slope @ z[linking]` that keeps the integers, and the tight rows of the best basis."""
        block = self._block
        if (basis := self._oracle.basis(point, reply)) is None:
            return None
        reply, is_basic, is_slack = basis
        basic, tight = np.flatnonzero(is_basic), np.flatnonzero(~is_slack)
        slope = np.zeros((len(reply), len(block.linking)))
        if len(basic):
            inverse = np.linalg.inv(block.own[tight][:, basic].toarray())
            inverse[np.abs(inverse) < tolerances.NOISE * np.abs(inverse).max()] = 0
            slope[basic] = _sum(-inverse @ self._link[tight], 0.0, np.abs(inverse) @ np.abs(self._link[tight]))
        # An integer can be basic at its fixed value. Its rows then turn into conditions.
        slope[block.integer] = 0
        return reply - slope @ point[block.linking], slope

    def _cap(self, point: Floats, reply: Floats, slope: Floats) -> Limit | None:
        block = self._block
        cost = np.where(block.integer, block.fixed_cost, block.cost_at(point))
        normal = -block.reply_cost
        normal[block.columns] -= cost - block.fixed_cost
        normal[block.linking] += _sum(cost @ slope, 0.0, np.abs(cost) @ np.abs(slope))
        normal[block.prices] += (reply * block.integer) @ block.by_price
        direction = self._forms.direction(_sum(normal, 0.0, np.abs(block.reply_cost)))
        level = -float(cost @ reply + tolerances.NOISE * np.abs(cost) @ np.abs(reply))
        return direction and self._forms.at_level(direction, level)

    def _direction(self, columns: Ints, factors: Floats) -> Limit | None:
        normal = np.zeros(self._forms.milp.width)
        normal[columns] = factors
        return self._forms.direction(normal)


def _sum(first: Floats, second: Floats | float, size: Floats) -> Floats:
    """Where terms of this size cancel, what is left is rounding noise."""
    total = first + second
    return np.where(np.abs(total) > tolerances.CANCELLED * size, total, 0.0)


class ImprovingDirections:
    """A best reply leaves no room for a whole step that would lower its cost.

    The pool holds the steps of one or two integers by 1, and any that it is taught.
    """

    def __init__(self, block: Block, forms: Forms) -> None:
        self._block, self._forms = block, forms
        floors, ceilings = (np.flatnonzero(np.isfinite(end)) for end in (block.lower, block.upper))
        picks = sparse.eye_array(len(block.columns), format="csr")
        # The block's rows and bounds as `side * form >= level`, and how a step changes the left side.
        self._form = np.concatenate([forms.milp.width + block.rows, block.columns[floors], block.columns[ceilings]])
        self._side = np.concatenate([block.sides, np.ones_like(floors), -np.ones_like(ceilings)])
        self._level = np.concatenate([block.level, block.lower[floors], -block.upper[ceilings]])
        self._change = sparse.vstack([block.own, picks[floors], -picks[ceilings]], format="csr")
        self._left_sides = matrix_of(forms, self._form.tolist()).multiply(self._side[:, None]).tocsr()
        self._lattice = np.array([forms.step(form) for form in self._form.tolist()])
        self._room = _MOST_ENTRIES // max(len(self._form), len(block.columns))
        self._steps, self._needs = np.zeros((0, len(block.columns))), np.zeros((0, len(self._form)))
        self._known: set[bytes] = set()
        self._add(self._gaining(self._short_steps()))

    def learn(self, point: Floats, reply: Floats) -> None:
        """Keep the step from the point to the reply."""
        self._add(self._step_to(point, reply))

    def best(self, point: Floats, region: Region, most_children: float) -> Disjunction | None:
        """Among the pool's disjunctions that cut off the point, one with the fewest children."""
        return self._best_of(self._steps, self._needs, point, region, most_children)

    def toward(self, point: Floats, reply: Floats, region: Region) -> Disjunction | None:
        """That of the step to a reply. A row that the step leaves as it is makes no child, as in a set partition."""
        steps = self._step_to(point, reply)
        return self._best_of(steps, self._needs_of(steps), point, region, np.inf)

    def _step_to(self, point: Floats, reply: Floats) -> Floats:
        """As a row, if it can gain and moves the integers by whole numbers."""
        integer, step = self._block.integer, reply - point[self._block.columns]
        whole = np.round(step) + 0.0
        is_whole = whole[integer].any() and np.abs(step - whole)[integer].max() <= tolerances.LP
        return self._gaining(np.where(integer | (np.abs(step) <= tolerances.LP), whole, step)[None][: int(is_whole)])

    def _best_of(
        self, steps: Floats, all_needs: Floats, point: Floats, region: Region, most_children: float
    ) -> Disjunction | None:
        block = self._block
        values = self._left_sides @ point
        reach = values + np.where(self._lattice > 0, 0.99 * self._lattice, -tolerances.POSITIVE)
        fitting = np.flatnonzero((all_needs <= reach).all(axis=1))
        if len(block.prices):
            fitting = fitting[steps[fitting] @ block.cost_at(point) < -tolerances.POSITIVE]
        if not len(fitting):
            return None
        least = np.where(self._side > 0, region.lower[self._form], -region.upper[self._form])
        is_open = all_needs[fitting] > least + tolerances.ZERO
        best = int(is_open.sum(axis=1).argmin())
        if is_open[best].sum() > most_children:
            return None
        step, needs, chosen = steps[fitting[best]], all_needs[fitting[best]], np.flatnonzero(is_open[best])
        chosen = chosen[np.argsort((values - needs)[chosen])]
        conditions = tuple(Limit(int(self._form[k]), int(self._side[k]), float(needs[k])) for k in chosen)
        normal = np.zeros(len(point))
        normal[block.prices] = step @ block.by_price
        direction = self._forms.direction(normal)
        return Disjunction(conditions, direction and self._forms.at_level(direction, -float(step @ block.fixed_cost)))

    def _short_steps(self) -> Floats:
        columns = np.flatnonzero(self._block.integer & (self._block.lower < self._block.upper))[: self._room // 2]
        singles = np.zeros((2 * len(columns), len(self._block.columns)))
        singles[np.arange(len(singles)), np.tile(columns, 2)] = np.repeat([1.0, -1.0], len(columns))
        if len(singles) ** 2 > 2 * self._room:
            return singles
        first, second = np.triu_indices(len(singles), 1)
        return np.vstack([singles, singles[first] + singles[second]])

    def _gaining(self, steps: Floats) -> Floats:
        block = self._block
        noise = tolerances.REGRET + tolerances.CANCELLED * np.abs(steps) @ np.abs(block.fixed_cost)
        return np.asarray(steps[(steps @ block.fixed_cost < -noise) | (steps @ block.by_price).any(axis=1)])

    def _add(self, steps: Floats) -> None:
        new = [k for k, step in enumerate(steps) if step.tobytes() not in self._known]
        steps = steps[new[: max(self._room - len(self._steps), 0)]]
        self._known.update(step.tobytes() for step in steps)
        self._steps, self._needs = np.vstack([self._steps, steps]), np.vstack([self._needs, self._needs_of(steps)])

    def _needs_of(self, steps: Floats) -> Floats:
        """How high each left side must be to leave room for each step."""
        used = -(self._change @ steps.T).T
        needs, lattice = self._level + used, np.where(self._lattice > 0, self._lattice, 1.0)
        rounded = lattice * np.ceil((needs - tolerances.LP - tolerances.CANCELLED * np.abs(needs)) / lattice)
        is_used = used > tolerances.CANCELLED * (abs(self._change) @ np.abs(steps).T).T
        return np.where(is_used, np.where(self._lattice > 0, rounded, needs), -np.inf)
