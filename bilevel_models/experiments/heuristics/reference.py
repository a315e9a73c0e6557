"""What a run's value is measured against: the proven optimum, or else the best value known and the proven bound."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bilevel_models.common import tolerances
from bilevel_models.experiments.heuristics.judging import RunRecord
from bilevel_models.results.result import Result


@dataclass(frozen=True)
class Reference:
    """`kind` is "optimum" or "bound", and None with nothing proved. `unit` is the natural size of the objective."""

    kind: str | None
    value: float | None
    sign: int
    unit: float
    # The best value known, and the heuristic that found it; None stands for the exact solve.
    known: float | None = None
    known_by: str | None = None

    @classmethod
    def of(cls, exact: Result, unit: float, runs: Mapping[str, list[RunRecord]]) -> Reference:
        sign = 1 if exact.sense == "min" else -1
        # A solve to a wide gap is called optimal too, but a heuristic may beat it fairly.
        if exact.status == "optimal" and (exact.gap or 0) <= tolerances.DEFAULT_GAP:
            return cls("optimum", exact.objective, sign, unit, exact.objective)
        reference = cls(None if exact.bound is None else "bound", exact.bound, sign, unit)
        if exact.status in ("infeasible", "unbounded"):
            return reference
        reference = replace(reference, known=exact.objective)
        for name, records in runs.items():
            for value in (record.value for record in records if record.value is not None):
                if reference.known is None or reference.is_better(value, reference.known):
                    reference = replace(reference, known=value, known_by=name)
        return reference

    def is_better(self, value: float | None, other: float | None, share: float = tolerances.DEFAULT_GAP) -> bool:
        """Whether `value` beats `other` by more than this share."""
        if value is None or other is None:
            return False
        return self.sign * (other - value) > share * max(abs(other), self.unit / 10)

    def gap(self, value: float | None) -> float | None:
        """The value's relative shortfall. It is negative only if the value beats the proof beyond its precision."""
        return self._shortfall(value, self.value)

    def gap_to_known(self, value: float | None) -> float | None:
        return self._shortfall(value, self.known)

    def measured(self, record: RunRecord) -> RunRecord:
        beats = self.is_better(record.value, self.value, tolerances.CANCELLED)
        return replace(
            record, gap=self.gap(record.value), gap_to_known=self.gap_to_known(record.value), beats_proof=beats
        )

    def _shortfall(self, value: float | None, target: float | None) -> float | None:
        if value is None or target is None:
            return None
        if target == 0:
            return None if self.is_better(value, 0.0) or self.is_better(0.0, value) else 0.0
        gap = self.sign * (value - target) / abs(target)
        return gap if self.is_better(value, target) else max(gap, 0.0) + 0.0
