"""Scores one candidate."""

from __future__ import annotations

import os
import threading
import time
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bilevel_models import interrupts
from bilevel_models.arrays import Floats
from bilevel_models.errors import naming
from bilevel_models.evaluation.candidate import arrays_of, point_of, read_file
from bilevel_models.evaluation.completion import completed
from bilevel_models.evaluation.figures import figure_of, search_controls
from bilevel_models.evaluation.given import holds_reply, judge
from bilevel_models.evaluation.programs import Programs
from bilevel_models.evaluation.record import Evaluation
from bilevel_models.evaluation.scorer import Inadmissible, NoReply, Ties
from bilevel_models.evaluation.subject import Subject
from bilevel_models.settings import Scoring
from bilevel_models.solvers.choice import candidates

if TYPE_CHECKING:
    from bilevel_models.solvable import Solvable


def evaluate(model: Solvable, candidate: Any, scoring: Scoring) -> Evaluation:
    programs = Programs(candidates(scoring.solver))
    is_file = isinstance(candidate, str | os.PathLike)
    content = read_file(candidate) if is_file else candidate
    started = time.perf_counter()
    has_reply = False
    try:
        with naming(candidate) if is_file else nullcontext():
            arrays = model._interpreted(arrays_of(content))
            subject = model._subject(arrays)
            point = point_of(subject, arrays)
            has_reply = holds_reply(subject.leader, point)
            point = np.nan_to_num(completed(subject.leader, point, scoring.tolerance, programs))
        subject.leader.check(point, scoring.tolerance)
        with subject.lock, interrupts.caught() as stop:
            evaluation = _scored(subject, point, has_reply, scoring, programs, stop)
    except (Inadmissible, NoReply) as error:
        reason = str(error)
        evaluation = Evaluation(
            subject.problem.leader.sense, isinstance(error, NoReply), reason, pessimistic_reason=reason
        )
        if has_reply:
            evaluation = replace(evaluation, bilevel_feasible=False, bilevel_infeasible_reason=reason)
    return replace(evaluation, seconds=time.perf_counter() - started - evaluation.worst_case_seconds)


def _scored(
    subject: Subject, point: Floats, has_reply: bool, scoring: Scoring, programs: Programs, stop: threading.Event
) -> Evaluation:
    problem, scorer = subject.problem, subject.scorer(scoring.solver)
    ties = scorer.ties(point, scoring.tolerance, scoring.tie_tolerance)
    values = {name: objective.value(ties.reply) + 0.0 for name, objective in problem.followers.items()}
    evaluation = Evaluation(
        problem.leader.sense, follower_objective=sum(values.values(), 0.0), follower_objectives=values
    )
    reached = None
    if has_reply:
        given = judge(subject.leader, point, ties.reply, scoring, programs)
        evaluation = replace(
            evaluation,
            objective=given.objective,
            follower_regret=given.regret,
            bilevel_feasible=given.fault is None,
            bilevel_infeasible_reason=given.fault,
        )
        if given.fault is None:
            ties, reached = scorer.ties(point, scoring.tolerance, scoring.tie_tolerance, point), given.objective

    best = ties.best(search_controls(scoring.time_limit, stop))
    figure = figure_of(subject, best, is_worst=False, reached=reached)
    if figure.reason is not None:
        return replace(evaluation, reason=figure.reason, pessimistic_reason=figure.reason)
    evaluation = replace(
        evaluation, optimistic=figure.value, optimistic_bracket=figure.bracket, best=subject.presented(best.point)
    )
    if not scoring.pessimistic:
        return replace(evaluation, pessimistic_reason="the worst case was not asked for")
    return _with_worst_case(evaluation, subject, ties, scoring, stop)


def _with_worst_case(
    evaluation: Evaluation, subject: Subject, ties: Ties, scoring: Scoring, stop: threading.Event
) -> Evaluation:
    started = time.perf_counter()
    worst = ties.worst(search_controls(scoring.time_limit, stop))
    figure = figure_of(subject, worst, is_worst=True, reached=evaluation.optimistic)
    return replace(
        evaluation,
        pessimistic=figure.value,
        pessimistic_bracket=figure.bracket,
        pessimistic_reason=figure.reason,
        worst_case_seconds=time.perf_counter() - started,
        worst=subject.presented(worst.point),
    )
