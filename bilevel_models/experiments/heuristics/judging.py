"""Finds what a run really earned. Nothing here uses a figure of the heuristic's own."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any

from bilevel_models.api.scoring.candidate import point_of
from bilevel_models.api.solvable import Solvable
from bilevel_models.certificate import Certificate
from bilevel_models.common.files import plain
from bilevel_models.experiments.heuristics.attempt import Attempt
from bilevel_models.experiments.heuristics.space import Space
from bilevel_models.experiments.own_code import cause_of
from bilevel_models.results.evaluation import Evaluation
from bilevel_models.search.settings import Scoring


@dataclass(frozen=True)
class RunRecord:
    """One judged run. docs/heuristics.md describes each field."""

    run: int
    status: str = "failed"
    value: float | None = None
    value_bracket: list[float | None] | None = None
    claimed: float | None = None
    gap: float | None = None
    beats_proof: bool = False
    follower_objective: float | None = None
    follower_regret: float | None = None
    cause: str | None = None
    overran: bool = False
    calls: int = 0
    seconds: float | None = None
    gap_to_known: float | None = None
    decision: dict[str, float] = field(default_factory=dict, repr=False)
    answer: dict[str, Any] | None = field(default=None, repr=False)
    trace: list[tuple[int, float]] = field(default_factory=list, repr=False)

    @property
    def bilevel_feasible(self) -> bool:
        return self.status == "feasible"

    def to_dict(self) -> dict[str, Any]:
        record = {f.name: getattr(self, f.name) for f in fields(self)} | {"bilevel_feasible": self.bilevel_feasible}
        record["answer"] = self.answer and {name: _bare(values) for name, values in self.answer.items()}
        return dict(plain(record))


def _bare(values: Any) -> Any:
    return values.to_numpy() if hasattr(values, "to_numpy") else values


class Judge:
    def __init__(self, model: Solvable, space: Space | None, scoring: Scoring) -> None:
        self._model, self._space, self._scoring = model, space, scoring
        self._scoring_model = None if space is None else space.scoring_model()

    def judged(self, number: int, attempt: Attempt) -> RunRecord:
        shared = {name: getattr(attempt, name) for name in ("status", "cause", "overran", "calls", "seconds", "trace")}
        bare = RunRecord(number, **shared)
        if (answer := attempt.answer) is None:
            return bare
        record = replace(bare, claimed=answer.claimed, answer=answer.arrays)
        try:
            if self._space is None:
                return _certified(record, self._model.certify(answer.arrays))  # type: ignore[attr-defined]
            evaluation = self._model.evaluate(answer.arrays, **vars(self._scoring))
            return _evaluated(replace(record, decision=self._decision(answer.arrays)), evaluation)
        except Exception as error:
            return replace(bare, cause=f"its answer cannot be scored: {cause_of(error)}")

    def _decision(self, arrays: dict[str, Any]) -> dict[str, float]:
        """The decision by label, with NaN where the answer leaves an entry to the leader's constraints."""
        assert self._space is not None and self._scoring_model is not None
        given = {
            name: values for name, values in self._model._interpreted(arrays).items() if name in self._space.families
        }
        return dict(
            zip(self._space.labels, point_of(self._scoring_model, given)[self._space.columns].tolist(), strict=True)
        )


def _certified(record: RunRecord, certificate: Certificate) -> RunRecord:
    if not certificate:
        return replace(record, status="infeasible", cause=certificate.failures[0])
    paid = sum(certificate.follower_objectives.values())
    return replace(record, status="feasible", value=certificate.objective, follower_objective=paid)


def _evaluated(record: RunRecord, evaluation: Evaluation) -> RunRecord:
    record = replace(
        record,
        claimed=evaluation.objective if record.claimed is None else record.claimed,
        value=evaluation.optimistic,
        follower_objective=evaluation.follower_objective,
        follower_regret=evaluation.follower_regret,
    )
    if evaluation.reason is not None:
        return replace(record, status="infeasible", cause=evaluation.reason)
    if (bracket := evaluation.optimistic_bracket) is not None:
        # The end that a known reply reaches.
        record = replace(record, value=bracket[evaluation.sense == "min"], value_bracket=bracket)
    if record.value is None:
        return replace(record, cause="the search among the followers' tied replies found none in time")
    if evaluation.bilevel_feasible is False:
        return replace(record, status="wrong_reply", cause=evaluation.bilevel_infeasible_reason)
    return replace(record, status="feasible")
