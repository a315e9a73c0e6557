"""Proves a result again in exact arithmetic."""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.errors import SolverError
from bilevel_models.core.problem import Problem
from bilevel_models.methods.base import Task, Verifier
from bilevel_models.methods.verification.exact_certificate import ExactCertifier
from bilevel_models.methods.verification.integer_replies import IntegerReplies
from bilevel_models.methods.verification.rational_kkt import RationalKkt
from bilevel_models.methods.verification.rational_tree import RationalTree
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.forms import KktForm
from bilevel_models.reformulation.kkt.system import Kkt
from bilevel_models.search.bounds import NOTHING_PROVED, Bounds
from bilevel_models.search.run import EXACT, Finding, Run
from bilevel_models.solvers.controls import Controls

# It runs by itself up to this many conditions of continuous followers, and this many integers beside integer followers.
_MOST_CONDITIONS = 300
_MOST_INTEGERS = 40
# It gets as long as the search took, and at least these seconds: for a proof in doubt, and where one is needed.
_SECONDS_IN_DOUBT = 1.0
_SECONDS_IN_NEED = 10.0
# Where it is needed anyway, it waits no longer than this for the floating-point search.
_SECONDS_FOR_THE_SOLVER = 5.0
_STOPPED = "the solve was stopped first"


class ExactProof(Verifier):
    """Hybrid branch and bound: floating point guides the search, and rational arithmetic decides."""

    def patience(self, task: Task, run: Run) -> float:
        is_needed = not _obstacle(task, run) and _is_small(task.problem) and task.spread >= tolerances.WIDE_SPREAD
        return _SECONDS_FOR_THE_SOLVER if is_needed else inf

    def verify(self, task: Task, finding: Finding, run: Run) -> Finding | None:
        if obstacle := _obstacle(task, run):
            return _declined(run, obstacle)
        controls = run.controls if run.settings.verify else _unasked_controls(task, finding, run)
        if controls is None:
            return None
        if isinstance(task.stated, KktForm):
            system, replies = RationalKkt(task.stated.builder.kkt, task.additions.completed()), None
        elif (replies := IntegerReplies(task.problem)).is_complete:
            system = RationalKkt(Kkt(replies.relaxed), Additions())
        else:
            return _declined(run, "a continuous variable links an integer follower, or a product has no integer factor")
        cost = system.linear_cost(lambda: controls.halt is not None)
        if cost is None:
            return _declined(run, _STOPPED if controls.halt else "the leader's objective keeps a product")
        run.log("proving the result again in exact arithmetic")
        tree = RationalTree(system, cost, replies, controls)
        if finding.point is not None:
            tree.try_near(finding.point)
        if not tree.is_unbounded:
            tree.search()
        run.nodes += tree.nodes
        run.log(f"the exact tree took {tree.nodes:,} nodes")
        return _judged(task.problem, system, tree, finding, run)


def _obstacle(task: Task, run: Run) -> str | None:
    if task.stated is None:
        return "this model has methods of its own"
    if not run.settings.is_optimistic:
        return "it is made for the optimistic problem"
    if len(task.problem.leader.curves):
        return "the leader has convex costs"
    if isinstance(task.stated, KktForm) and len(task.problem.rows.products):
        return "a constraint holds a product of continuous variables"
    if task.has_undeclared_additions:
        return "an addition is not declared valid"
    return _STOPPED if run.halt else None


def _is_small(problem: Problem) -> bool:
    has_few_integers = not problem.has_integer_follower or problem.integer.sum() <= _MOST_INTEGERS
    return bool(problem.condition_count <= _MOST_CONDITIONS and has_few_integers)


def _unasked_controls(task: Task, finding: Finding, run: Run) -> Controls | None:
    """None unless the model is small, and its numbers are spread or nothing is proved yet."""
    if not _is_small(task.problem):
        return None
    spread = task.spread
    if finding.proof and spread < tolerances.SPREAD:
        return None
    is_needed = spread >= tolerances.WIDE_SPREAD or not finding.proof
    return run.controls.for_share(0.5).within(max(_SECONDS_IN_NEED if is_needed else _SECONDS_IN_DOUBT, run.seconds))


def _declined(run: Run, cause: str) -> Finding | None:
    if run.settings.verify:
        run.notify(f"there is no exact proof, because {cause}")
    return None


def _judged(problem: Problem, system: RationalKkt, tree: RationalTree, first: Finding, run: Run) -> Finding | None:
    """The tree's finding, unless it adds nothing to the first one."""
    kkt = system.kkt
    unit, sign = kkt.units.objective, problem.leader.sign
    bounds = Bounds(run, sign * unit, lambda *_: ExactCertifier(problem).check(tree.point[: problem.width]))
    values = np.array([float(value) for value in tree.point]) + 0.0
    if tree.point and not bounds.offer(values[: problem.width], -inf):
        raise SolverError(f"the exact search is at fault: {bounds.trouble}")
    bounds.is_unbounded = tree.is_unbounded
    # The linearised objective and the stated one may differ by the rounding of the user's own coefficients.
    bounds.raise_dual(bounds.value if tree.point and tree.bound == tree.value else float(tree.bound) / unit)
    is_refuted = first.is_refuted_by(sign, None if bounds.incumbent is None else bounds.value * sign * unit)
    if not bounds.is_settled and not is_refuted:
        return _declined(run, _STOPPED if run.halt else "the exact search left a gap")
    if first.point is not None and first.objective is not None:
        claimed = sign * first.objective
        if not tree.is_unbounded and tree.bound - claimed > tolerances.CONTRADICTION * (abs(claimed) + unit):
            if system.has_rounded_data and tree.reaches_by_rounding(first.point, claimed):
                run.notify("there is no exact proof, because the solution holds only within the rounding of the data")
                return None
            is_refuted = True
    run.withdraw(NOTHING_PROVED)
    exact = bounds.finding(first.method)
    if exact.point is not None:
        exact = replace(exact, duals=kkt.labelled_duals(values[: len(system.unit)] / system.unit))
    if is_refuted or (first.proof and first.status != exact.status):
        run.notify(f"exact arithmetic corrected the floating-point answer, which was {first.verdict}", log=False)
    return replace(exact, adapter=first.adapter, proof=exact.proof and EXACT, additions=first.additions)
