"""A phased task: cycles in order, with a bounded pause before each. It is a path in time, so its LP is integral."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from bilevel_models.api.model import Level
from bilevel_models.formulations.aggregator.parts import common
from bilevel_models.formulations.aggregator.parts.common import Part, along, by_home, earlier, picked
from bilevel_models.formulations.aggregator.parts.task import Timed, add_omission, timing_discomfort
from bilevel_models.instances.schema import Number, Record, Whole


class Phase(Record):
    dim = "phase"
    prefix = "phase_"
    axes = {"cycle": ("phase_step",)}

    cycle: list[Number] = Field(min_length=1)
    # Idle slots before this phase.
    min_pause: Whole = Field(0, ge=0)
    max_pause: Whole = Field(0, ge=0)
    # Discomfort if the task runs without this phase, which then takes no time. Without a value it cannot be left out.
    omission: Number | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        common.check_not_negative("cycle", self.cycle)
        common.check_order(self, "min_pause", "max_pause")
        return self


class PhasedTask(Timed):
    dim = "phased_task"
    prefix = "phased_task_"

    phases: list[Phase] = Field(min_length=1)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.phases[0].max_pause:
            raise ValueError("a pause comes before its phase, so the first phase cannot have one")
        self.check_fits(sum(len(phase.cycle) + phase.min_pause for phase in self.phases))
        return self


def add(homes: Level, data: xr.Dataset) -> Part:
    task = along(data, "phase", common.parents(data, "phase", "phased_task"))
    follows = task == task.shift(phase=1)
    previous = along(data, "phase", np.arange(data.sizes["phase"])) - 1 * follows
    slot, length = common.slots(data), common.cycle_length(data, "phase")
    first, last = (picked(data[f"phased_task_{end}"], "phased_task", task) for end in ("first", "last"))
    pauses = np.arange(min(int(data.phase_max_pause.max()), data.sizes["slot"]) + 1)
    pause = xr.DataArray(pauses, coords={"pause": pauses})
    fits = (
        (first + pause <= slot)
        & (slot + length - 1 <= last)
        & (data.phase_min_pause <= pause)
        & (pause <= data.phase_max_pause)
    ).transpose("phase", "slot", "pause")

    after_pause = homes.add_variables(binary=True, mask=fits, name="phase_begins").fillna(0)
    omitted = add_omission(homes, data, "phased_task")
    begins, absent = after_pause.sum("pause"), picked(omitted, "phased_task", task)
    task_begins = picked(begins, "phase", along(data, "phased_task", np.flatnonzero(~follows)))
    pause_begins = earlier(after_pause, data, -pause).sum("pause")
    skipped: Any = 0
    forgone: Any = 0

    if (is_optional := data.phase_omission.notnull()).any():
        # A phase opens its task if all before it are left out. One that is skipped hands its slot on to the next.
        in_window = (follows & (first <= slot) & (slot <= last)).transpose("phase", "slot")
        may_open = in_window & picked(is_optional, "phase", previous).astype(bool) & (slot + length - 1 <= last)
        opens = homes.add_variables(binary=True, mask=may_open, name="phase_opens").fillna(0)
        skipped = homes.add_variables(binary=True, mask=in_window & is_optional, name="phase_skipped").fillna(0)
        left_out = add_omission(homes, data, "phase")
        begins, absent, pause_begins = begins + opens, absent + left_out, pause_begins + skipped
        task_begins = task_begins + common.summed_into(opens, "phase", task.values, data.phased_task)
        has_choice = along(data, "phased_task", np.bincount(task, is_optional) > 0)
        homes.add_constraints(task_begins.sum("slot") + omitted == 1, mask=has_choice, name="phased_task_once")
        forgone = by_home(left_out * data.phase_omission.fillna(0), data, "phase")

    previous_ends = picked(earlier(begins, data, length) + skipped, "phase", previous)
    homes.add_constraints(begins.sum("slot") + absent == 1, name="phase_once")
    homes.add_constraints(pause_begins - previous_ends == 0, mask=follows, name="phase_order")
    discomfort = timing_discomfort(data, "phased_task", task_begins, omitted) + forgone
    return Part(runs=common.runs_of(begins, data, "phase"), discomfort=discomfort)
