"""EPMP's instance keys, and the arrays that follow from them."""

from __future__ import annotations

from typing import Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Ints
from bilevel_models.instances.schema import Instance, Number, Record, Series, Text, Whole


class Job(Record):
    dim = "job"
    named_by = ("customer", "appliance")

    customer: Text
    appliance: Text
    energy: Number = Field(ge=0, description="The energy that the job needs")
    max_power: Number = Field(gt=0, description="The most energy in one slot")
    first: Whole = Field(ge=0, description="The first slot of its window")
    last: Whole = Field(ge=0, description="The last slot of its window")
    inconvenience: Number = Field(ge=0, description="The weight of its delay")

    @model_validator(mode="after")
    def _fits_its_window(self) -> Self:
        if self.last < self.first:
            raise ValueError(f"its window ends ('last' = {self.last}) before it starts ('first' = {self.first})")
        room = self.max_power * (self.last - self.first + 1)
        if self.energy * (1 - tolerances.CANCELLED) > room:
            raise ValueError(
                f"its energy {self.energy:.12g} does not fit its window: slots {self.first} to {self.last} "
                f"at a max_power of {self.max_power:.12g} hold {room:.12g}"
            )
        return self


class EpmpInstance(Instance):
    slots: Whole = Field(ge=1, le=10_000, description="The number of slots in the day")
    competitor: bool = Field(False, description="Whether jobs may also buy from a rival at the price cap")
    price_cap: Series = Field(description="The highest price, in money a unit of energy")
    peak_weight: Number = Field(ge=0, description="What a unit of peak costs the supplier")
    jobs: list[Job] = Field(min_length=1)

    @model_validator(mode="after")
    def _fits_the_day(self) -> Self:
        if len(negative := np.flatnonzero(np.atleast_1d(self.price_cap) < 0)):
            raise ValueError("'price_cap' is negative" + (f" in slot {negative[0]}" if np.ndim(self.price_cap) else ""))
        for number, job in enumerate(self.jobs):
            if job.last >= self.slots:
                raise ValueError(
                    f"jobs[{number}] (job {Job.label(dict(job))}): 'last' is {job.last}, "
                    f"but slots count from 0 to {self.slots - 1}"
                )
        return self


def _by_job_and_slot(data: xr.Dataset, values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, data.energy.coords.assign(data.slot.coords), ("job", "slot"))


def _lateness(data: xr.Dataset) -> tuple[Ints, Ints]:
    """The slots since each job's first, and the most of them that its window allows."""
    first, last = data["first"].values[:, None], data["last"].values[:, None]
    return np.arange(data.sizes["slot"]) - first, last - first


def window(data: xr.Dataset) -> xr.DataArray:
    """Whether a job may run in a slot."""
    late, span = _lateness(data)
    return _by_job_and_slot(data, (late >= 0) & (late <= span))


def delay_cost(data: xr.Dataset) -> xr.DataArray:
    """C[j, h]: what a unit of energy in that slot costs the job in inconvenience; 0 outside its window."""
    (late, span), weight = _lateness(data), (data.inconvenience.values * data.energy.values)[:, None]
    return _by_job_and_slot(data, np.where(window(data), weight * late / np.maximum(span, 1), 0.0))


def slots_needed(data: xr.Dataset) -> xr.DataArray:
    """k[j]: the least number of slots that hold the job's energy, and at least 1."""
    needed = np.ceil(data.energy.values * (1 - tolerances.CANCELLED) / data.max_power.values)
    return data.energy.copy(data=needed.clip(1, _lateness(data)[1][:, 0] + 1).astype(int))
