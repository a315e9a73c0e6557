"""Puts optimality conditions, bounds, additions and an encoding together into the MILP that a method solves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Bools, Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.core.problem import Rows
from bilevel_models.reformulation.additions import Additions
from bilevel_models.reformulation.kkt.conditioning import faint_costs, unreliable_costs, unreliable_numbers
from bilevel_models.reformulation.kkt.encodings import BigM, Draft, Encoding, NoEncoding, Pairs, Sos1
from bilevel_models.reformulation.kkt.nonlinear import Nonlinear, with_leader_products
from bilevel_models.reformulation.kkt.proven_bounds import ProvenBounds
from bilevel_models.reformulation.kkt.system import Kkt

EQUALITY, ALWAYS_TIGHT, NEVER_PRICED, IMPLIED, BRANCHING = "equality", "slack is 0", "dual is 0", "implied", "branching"


@dataclass(frozen=True)
class SingleLevelModel:
    """`base` has everything but complementarity; `milp` is `base` with the encoding's columns and rows appended."""

    kkt: Kkt
    base: Milp
    milp: Milp
    column_unit: Floats
    # For each condition: how its complementarity is ensured, its big-Ms, and whether it has a binary.
    treatment: np.ndarray
    slack_max: Floats
    dual_max: Floats
    has_binary: Bools
    new_rows: list[tuple[str, Ints]]
    new_columns: list[tuple[str, Ints]]
    # Why its bound, or its infeasibility, proves nothing about the bilevel model. Empty if it does.
    unproven: list[str]
    faint_costs: Floats
    nonlinear: Nonlinear
    # How many of the rows came from the user's separators before the search.
    root_cuts: int = 0

    def unproven_at(self, value: float) -> list[str]:
        """The further reasons that only the optimal value can show."""
        return unreliable_costs(self.kkt, self.base.cost, self.faint_costs, value)

    @property
    def open_pairs(self) -> Bools:
        """The pairs that the MILP leaves out, which makes it a relaxation."""
        return self.treatment == BRANCHING

    @property
    def live_pairs(self) -> Bools:
        """The pairs that no bound has decided."""
        return ~np.isin(self.treatment, [EQUALITY, ALWAYS_TIGHT, NEVER_PRICED])

    def settled(self, milp: Milp, tight: Bools, unpriced: Bools) -> Milp:
        """Decide pairs: a zero slack for the `tight` ones and a zero dual for the `unpriced` ones."""
        kkt = self.kkt
        milp = kkt.with_slacks_at_most(milp, np.where(tight, 0.0, np.inf))
        switched = (tight | unpriced) & self.has_binary
        milp = milp.with_fixed(kkt.binaries[switched], tight[switched] * 1.0)
        return milp.with_fixed(kkt.duals[unpriced], np.zeros(np.count_nonzero(unpriced)))

    def with_tangents(self, at: Floats, chosen: Bools) -> SingleLevelModel:
        base, milp = (self.nonlinear.with_tangents(part, at, chosen) for part in (self.base, self.milp))
        return replace(self, base=base, milp=milp)

    def with_cuts(self, cuts: Rows) -> SingleLevelModel:
        base, milp = (part.with_rows(cuts.matrix, cuts.lower, cuts.upper) for part in (self.base, self.milp))
        return replace(self, base=base, milp=milp)

    def violation(self, point: Floats) -> Floats:
        """How far each pair is from complementarity, and from what its binary says."""
        slack = np.maximum(self.kkt.conditions.slack(point), 0)
        dual, active = np.maximum(point[self.kkt.duals], 0), point[self.kkt.binaries]
        against_binary = np.where(active > 0.5, slack, dual) * self.has_binary
        return (slack * dual + against_binary) * self.live_pairs


def assemble(
    kkt: Kkt, box: ProvenBounds, additions: Additions, encoding: Encoding, uniform_m: bool, use_sos1: bool
) -> SingleLevelModel:
    """With `use_sos1`, the pairs that the encoding declines become SOS1 constraints; otherwise they stay open."""
    base, column_unit = additions.joined_to(kkt)
    conditions = kkt.conditions
    # A separator may yet use any binary.
    in_rows = np.isin(kkt.binaries, base.matrix.indices) | (bool(additions.separators) & ~conditions.is_equality)
    slack_max, dual_max = _tidy(box.slack_max, conditions.slack_unit), _tidy(box.dual_max, conditions.dual_unit)
    bounded = np.isfinite(slack_max) & np.isfinite(dual_max) & ~conditions.is_equality

    # A published MILP has no bounds from the formulation: there they only prove that its M is large enough.
    base = additions.with_declared_bounds(kkt, base, of_formulation=not uniform_m)

    # A cut may rely on either value of a binary, so that one is fixed only where the other value is impossible.
    decidable = ~conditions.is_equality & ~(bounded & uniform_m)
    tight = decidable & (slack_max == 0) & (~in_rows | box.always_priced)
    unpriced = decidable & (dual_max == 0) & (~in_rows | box.never_tight) & ~tight
    base = kkt.with_slacks_at_most(base, np.where((slack_max == 0) & decidable, 0.0, np.inf))
    if uniform_m:
        base = base.with_fixed(kkt.duals[unpriced], np.zeros(np.count_nonzero(unpriced)))
        one_m = np.concatenate([slack_max[bounded], dual_max[bounded]]).max(initial=0)
        slack_max, dual_max = np.where(bounded, one_m, slack_max), np.where(bounded, one_m, dual_max)
    else:
        base = kkt.with_duals_between(base, np.minimum(-_tidy(-box.dual_min, conditions.dual_unit), dual_max), dual_max)

    treatment = np.select([conditions.is_equality, tight, unpriced], [EQUALITY, ALWAYS_TIGHT, NEVER_PRICED], BRANCHING)
    treatment = treatment.astype(object)
    for members in additions.implied:
        treatment[members[(treatment[members] == BRANCHING) & ~in_rows[members]]] = IMPLIED

    base, nonlinear = with_leader_products(kkt, box, base)
    column_unit = np.append(column_unit, nonlinear.column_unit)
    draft = Draft(kkt, base)
    slack_m, dual_m = (np.where(m > 0, np.maximum(m, tolerances.SMALLEST_M), 0.0) for m in (slack_max, dual_max))
    every = Pairs(draft, np.arange(len(conditions)), slack_m, dual_m, in_rows)

    def apply(one: Encoding, among: Bools) -> Bools:
        accepted = among.copy()
        accepted[among] = one.accepts(every[among])
        if accepted.any():
            one.encode(every[accepted])
        return accepted

    fallbacks = [Sos1()] if use_sos1 and not isinstance(encoding, NoEncoding) else []
    for one in (encoding, *fallbacks):
        treatment[apply(one, treatment == BRANCHING)] = one.name
    # Binaries that cuts hold must mean what they say, even under an encoding that has no use for them.
    unlinked = in_rows & ~draft.has_binary & ~tight & ~unpriced & (treatment != BRANCHING)
    for one in (BigM(), *fallbacks):
        unlinked &= ~apply(one, unlinked)
    treatment[unlinked] = BRANCHING

    has_binary = draft.has_binary | in_rows

    def with_binaries(milp: Milp) -> Milp:
        lower, upper = milp.lower.copy(), milp.upper.copy()
        lower[kkt.binaries], upper[kkt.binaries] = has_binary & tight, has_binary & ~unpriced
        return replace(milp, lower=lower, upper=upper)

    model = SingleLevelModel(
        kkt=kkt,
        base=with_binaries(base),
        milp=with_binaries(draft.milp),
        column_unit=np.append(column_unit, np.ones(draft.milp.width - len(column_unit))),
        treatment=treatment,
        slack_max=slack_m,
        dual_max=dual_m,
        has_binary=has_binary,
        new_rows=draft.new_rows,
        new_columns=draft.new_columns,
        unproven=_unproven(kkt, box, additions, encoding) + nonlinear.unproven,
        faint_costs=faint_costs(base.cost[: kkt.milp.width], box),
        nonlinear=nonlinear,
    )
    for at, chosen in nonlinear.root_tangents(model.milp):
        model = model.with_tangents(at, chosen)
    return model


def _unproven(kkt: Kkt, box: ProvenBounds, additions: Additions, encoding: Encoding) -> list[str]:
    undeclared = [f"{record['kind']} {record['name']!r}" for record in additions.records if not record["valid"]]
    undeclared += [] if encoding.valid else [f"encoding {encoding.name!r}"]
    unproven = [f"these are not declared valid: {', '.join(undeclared)}"] if undeclared else []
    return [*unproven, *unreliable_numbers(kkt, box)]


def _tidy(bound: Floats, unit: Floats) -> Floats:
    """Take the padding of interval arithmetic off again, so that a bound of 4 reads 4, where no solver can tell."""
    distinct, place = np.unique(bound * unit, return_inverse=True)
    rounded = np.array([float(f"{value:.11g}") for value in distinct])[place] / unit
    return np.where(np.isclose(rounded, bound, rtol=0, atol=tolerances.CANCELLED), rounded, bound)
