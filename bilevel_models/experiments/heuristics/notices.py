"""What the reader of a comparison must be told."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.experiments.heuristics.comparison import Summary
from bilevel_models.experiments.heuristics.judging import RunRecord
from bilevel_models.experiments.heuristics.reference import Reference
from bilevel_models.experiments.heuristics.space import Space
from bilevel_models.results.result import Result

_FAULTS = {
    "failed": "failed, and have no value",
    "infeasible": "are infeasible, and have no value",
    "wrong_reply": "came with a wrong reply of the followers, and are valued at the right one",
}


def on_the_proof(exact: Result, reference: Reference) -> Iterator[str]:
    advice = "; a longer time limit may help" if exact.stop_reason == "time_limit" else ""
    known = reference.known
    if reference.kind is None:
        gaps = "there are no gaps" if known is None else "gaps are only to the best value known, which may be far off"
        yield f"the exact solve ended as {exact.status!r} with no bound, so {gaps}{advice}"
    elif reference.kind == "bound":
        yield f"the optimum is not proved{_what_gaps_tell(reference)}{advice}"
    if reference.value == 0:
        yield f"the {reference.kind} is 0, so a value that misses it has no relative gap"
    elif known == 0:
        yield "the best value known is 0, so a value that misses it has no relative gap to it"


def _what_gaps_tell(reference: Reference) -> str:
    known, bound = reference.known, reference.value
    if known is None or bound is None:
        return ", and no value is known"
    span = f": it lies between the best value known, {known:.7g}, and the bound, {bound:.7g}"
    if known * bound <= 0:
        return f"{span}. As it may be 0, the two relative gaps do not enclose the true one"
    return f"{span}, so each true gap lies between the two that are given"


def on_the_box(space: Space, exact: Result) -> Iterator[str]:
    """A search in a guessed range says little about the heuristic, least of all if our own decision lies outside."""
    if not len(guessed := np.flatnonzero(space.is_guessed)):
        return
    first, more = guessed[0], f" and {len(guessed) - 1} more" * (len(guessed) > 1)
    yield (
        f"nothing bounds {space.labels[first]}{more}, so the heuristics were given a guessed range, "
        f"{space.lower[first]:.4g} to {space.upper[first]:.4g} for that one. A search such as `de` cannot leave it, "
        "and its gap depends on the guess; state bounds in the model for a fair comparison"
    )
    if not exact.solution or not set(space.families) <= set(exact.solution):
        return
    ours = space.decision_in(exact.solution)
    excess = np.maximum(space.lower - ours, ours - space.upper)
    if len(outside := np.flatnonzero(space.is_guessed & (excess > tolerances.POSITIVE * np.abs(ours)))):
        at = outside[0]
        yield (
            f"the exact solve has {space.labels[at]} = {ours[at]:.7g}, outside the guessed range of "
            f"{space.lower[at]:.4g} to {space.upper[at]:.4g}, so its value may be out of a search's reach"
        )


def on_runs(name: str, summary: Summary, reference: Reference, exact: Result) -> Iterator[str]:
    def some(records: list[RunRecord]) -> str:
        return f"{name}: {len(records)} of {summary.runs} runs"

    records, proof = summary.records, f"the proven {reference.kind}"
    for status, fault in _FAULTS.items():
        if found := [record for record in records if record.status == status]:
            yield f"{some(found)} {fault}. Run {found[0].run}: {found[0].cause}"
    if found := [record for record in records if record.overran]:
        yield f"{some(found)} overran the budget, and were stopped with the best decision that they had scored"
    if found := [record for record in records if record.value_bracket]:
        yield f"{some(found)} leave so many tied replies that their search was cut short; they may earn a little more"
    if found := [record for record in records if reference.is_better(record.claimed, record.value)]:
        most = max(abs((record.claimed or 0) - (record.value or 0)) for record in found)
        yield f"{some(found)} claim a better value than they earn, by up to {most:.6g}"
    if reference.is_better(summary.claimed_best, reference.value):
        yield f"{name}: its best claim, {summary.claimed_best:.10g}, is better than {proof}, so it cannot be earned"
    if found := [record for record in records if record.beats_proof]:
        lead = abs((summary.best or 0) - (reference.value or 0))
        if reference.is_better(summary.best, reference.value):
            why = (
                "That is no better solution: scoring allows slack in the leader's constraints and in ties. Set both "
                "tolerances to 0; if the lead stays, the proof is at fault"
            )
        else:
            why = "That is within the precision of the proof, so their gap is given as 0"
        yield f"{some(found)} seem to beat {proof}, by up to {lead:.3g}. {why}"
    elif reference.kind != "optimum" and reference.is_better(summary.best, exact.objective):
        counts = ", and gives the best value known" * (reference.known_by == name)
        yield f"{name}: its best decision is better than the one at which the exact solve stopped{counts}"
    if exact.status == "infeasible" and summary.scored_runs:
        yield f"{name}: the model is infeasible, so its decisions pass only within the tolerances of scoring"
