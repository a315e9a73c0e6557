"""Describes a reformulation in the user's labels and units."""

from __future__ import annotations

from typing import Any

import numpy as np

from bilevel_models.problem import LEADER, Problem
from bilevel_models.reformulation.box import Box
from bilevel_models.reformulation.plan import EQUALITY, Plan


def sizes_of_statement(problem: Problem) -> dict[str, int]:
    return {
        "leader_variables": int(np.sum(problem.column_owner == LEADER)),
        "leader_rows": int(np.sum(problem.row_owner == LEADER)),
        "follower_variables": int(np.sum(problem.column_owner != LEADER)),
        "follower_rows": int(np.sum(problem.row_owner != LEADER)),
        "follower_blocks": problem.blocks.count,
    }


def sizes(plan: Plan) -> dict[str, int]:
    milp = plan.milp.compact()[0]
    return sizes_of_statement(plan.kkt.problem) | {
        "pairs": int(np.sum(plan.treatment != EQUALITY)),
        "columns": milp.width,
        "integers": int(milp.integer.sum()),
        "rows": milp.height,
        "nonzeros": int(milp.matrix.nnz),
        "sos1": len(milp.sos1),
        "indicators": len(milp.indicators),
    }


def pairs(plan: Plan, box: Box, uniform_m: bool) -> list[dict[str, Any]]:
    conditions = plan.kkt.conditions

    def reason(pair: int, m: float, position: int) -> str:
        if uniform_m and np.isfinite(plan.slack_max[pair] + plan.dual_max[pair]):
            return "uniform: the largest proven bound"
        return "too large to use" if np.isinf(m) and np.isfinite(box.high[position]) else box.reason[position]

    return [
        {
            "pair": label,
            "family": name,
            "treatment": plan.treatment[pair],
            "slack_max": float(plan.slack_max[pair] * conditions.slack_unit[pair]),
            "slack_reason": reason(pair, plan.slack_max[pair], box.slacks[pair]),
            "dual_max": float(plan.dual_max[pair] * conditions.dual_unit[pair]),
            "dual_reason": reason(pair, plan.dual_max[pair], box.duals[pair]),
        }
        for name, family in conditions.families.items()
        for pair, label in zip(family.positions, family.labels(), strict=True)
        if plan.treatment[pair] != EQUALITY
    ]
