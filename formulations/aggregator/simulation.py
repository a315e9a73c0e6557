"""Plays a schedule through the day, from the data alone. It shares no equation with the statement."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bilevel_models.common import tolerances
from bilevel_models.common.arrays import Floats
from bilevel_models.common.errors import InputError
from bilevel_models.core.family import aligned, in_label_order
from bilevel_models.formulations.aggregator.parts.chp import tanks
from bilevel_models.formulations.aggregator.parts.common import owners, parents
from bilevel_models.formulations.aggregator.units import Units


class Simulation:
    """`failures` names the first breach of each rule. `states` holds what follows from the decisions."""

    def __init__(self, data: xr.Dataset, schedule: Any, pays_for_exports: bool) -> None:
        self._data, self._schedule, self.units = data, schedule, Units.of(data)
        self._hours, self._slots = float(data.slot_hours), data.sizes["slot"]
        self.failures: list[str] = []
        self.states: dict[str, tuple[tuple[str, ...], Floats]] = {}
        self._need = data.home_base_load.values.copy()
        self.cost, self._discomfort = np.zeros(data.sizes["home"]), np.zeros(data.sizes["home"])
        parts = {"task": self._tasks, "phase": self._phases, "thermal": self._thermals, "battery": self._batteries}
        for dim, play in (parts | {"car": self._cars}).items():
            if dim in data.dims:
                play()
        self.bought = self._grid(pays_for_exports)
        limit = data.home_discomfort_limit.values
        self.at_most("home", self._discomfort, limit, limit.mean() or 1, "has more discomfort than its limit")
        self.states |= {"cost": (("home",), self.cost), "discomfort": (("home",), self._discomfort)}

    def given(self, name: str, *dims: str) -> Floats:
        if name not in self._schedule:
            raise InputError(f"the solution has no values for {name!r}")
        like = xr.DataArray(coords={dim: self._data.get_index(dim) for dim in dims}, dims=dims)
        if isinstance(values := self._schedule[name], Mapping):
            values = in_label_order(values, like.get_index(dims[0]), name)
        return np.asarray(aligned(values, like, repr(name)), dtype=float)

    def at_most(self, dim: str, low: Any, high: Any, unit: float, breach: str) -> None:
        """NaN and infinite values on the wrong side fail."""
        size = np.minimum(np.abs(low), np.abs(high))
        self.require(dim, low - high <= tolerances.SIMULATION * (np.where(np.isfinite(size), size, 0) + unit), breach)

    def require(self, dim: str, holds: Any, breach: str) -> None:
        if len(broken := np.argwhere(~holds)):
            at = broken[0]
            slot = f" in slot {at[1]}" if len(at) > 1 else ""
            self.failures.append(f"{dim} {self._data.get_index(dim)[at[0]]} {breach}{slot}")

    def _column(self, name: str) -> Floats:
        return self._data[name].values[:, None]

    def _flow(self, name: str, dim: str, most: Any) -> Floats:
        flow = self.given(name, dim, "slot")
        self.at_most(dim, 0, flow, self.units.energy, f"has a negative or missing {name!r}")
        self.at_most(dim, flow, most, self.units.energy, f"exceeds its limit on {name!r}")
        return flow

    def _add(self, totals: Floats, dim: str, amounts: Floats) -> None:
        np.add.at(totals, owners(self._data, dim), amounts)

    def _cycles(self, dim: str) -> tuple[Floats, Floats]:
        """Adds their load, and returns each one's start and the slot after its end."""
        start, cycle = self.given(f"{dim}_start", dim), self._data[f"{dim}_cycle"].values
        self.require(dim, np.isnan(start) | np.isin(start, np.arange(self._slots)), "starts in no slot of the day")
        slot = start[:, None] + np.arange(cycle.shape[1])
        row, step = np.nonzero(~np.isnan(cycle) & (slot >= 0) & (slot < self._slots))
        np.add.at(self._need, (owners(self._data, dim)[row], slot[row, step].astype(int)), cycle[row, step])
        return start, start + (~np.isnan(cycle)).sum(axis=1)

    def _timing(self, dim: str, start: Floats, end: Floats) -> None:
        first, last, target, lateness, omission = (
            self._data[f"{dim}_{key}"].values for key in ("first", "last", "target", "lateness", "omission")
        )
        omitted = np.isnan(start)
        self.require(dim, ~omitted | ~np.isnan(omission), "is omitted, but must run")
        self.require(dim, omitted | ((start >= first) & (end <= last + 1)), "runs outside its window")
        late = lateness * np.abs(start - target) * self._hours
        self._add(self._discomfort, dim, np.where(omitted, np.nan_to_num(omission), late))

    def _tasks(self) -> None:
        self._timing("task", *self._cycles("task"))

    def _phases(self) -> None:
        data, (start, end) = self._data, self._cycles("phase")
        task, ran = parents(data, "phase", "phased_task"), np.flatnonzero(~np.isnan(start))
        firsts = np.flatnonzero(np.diff(task, prepend=-1))
        task_start, task_end = np.fmin.reduceat(start, firsts), np.fmax.reduceat(end, firsts)
        left_out, omission = np.isnan(start) & ~np.isnan(task_start[task]), data.phase_omission.values
        self.require("phase", ~left_out | ~np.isnan(omission), "is omitted, but must run with its task")
        self._add(self._discomfort, "phase", left_out * np.nan_to_num(omission))
        # From the last phase of the same task that ran; NaN where there is none.
        pause = np.full(len(start), np.nan)
        pause[ran[1:]] = np.where(np.diff(task[ran]) == 0, start[ran[1:]] - end[ran[:-1]], np.nan)
        is_timely = (pause >= data.phase_min_pause.values) & (pause <= data.phase_max_pause.values)
        self.require("phase", np.isnan(pause) | is_timely, "does not follow the one before within its pause")
        self._timing("phased_task", task_start, task_end)

    def _chp_heat(self) -> Floats:
        data, energy = self._data, self.units.energy
        heat = np.zeros((data.sizes["thermal"], self._slots))
        if "chp" in data.dims:
            output = self._flow("chp_output", "chp", self._column("chp_max_power") * self._hours)
            lacking = self._column("chp_min_power") * self._hours - output
            self.at_most("chp", np.minimum(output, lacking), 0, energy, "runs below its least output")
            self._add(self._need, "chp", -output)
            self._add(self.cost, "chp", output.sum(axis=1) * data.chp_fuel_price.values)
            np.add.at(heat, tanks(data), output * self._column("chp_heat"))
        return heat

    def _thermals(self) -> None:
        data = self._data
        use = self._flow("thermal_use", "thermal", self._column("thermal_max_power") * self._hours)
        heat = use * self._column("thermal_efficiency") + self._chp_heat() - data.thermal_draw.values
        kept, ambient = np.exp(-self._hours / data.thermal_time_constant.values), data.thermal_ambient.values
        temperature, now = heat / self._column("thermal_capacity"), data.thermal_target.values
        for slot in range(self._slots):
            temperature[:, slot] = now = ambient[:, slot] + kept * (now - ambient[:, slot]) + temperature[:, slot]
        off = temperature - (target := self._column("thermal_target"))
        self.at_most("thermal", self._column("thermal_lowest") - target, off, 1, "is too cold")
        self.at_most("thermal", off, self._column("thermal_highest") - target, 1, "is too warm")
        self.at_most("thermal", 0, off[:, -1] * np.sign(data.thermal_efficiency.values), 1, "ends short of its target")
        self._add(self._need, "thermal", use)
        self._add(self._discomfort, "thermal", np.abs(off).sum(axis=1) * self._hours * data.thermal_discomfort.values)
        self.states["temperature"] = (("thermal", "slot"), temperature)

    def _store(self, dim: str, gain: Floats) -> Floats:
        level, energy = self._column(f"{dim}_initial") + gain.cumsum(axis=1), self.units.energy
        self.at_most(dim, 0, level, energy, "is below empty")
        self.at_most(dim, level, self._column(f"{dim}_capacity"), energy, "is above its capacity")
        self.at_most(dim, self._data[f"{dim}_initial"].values, level[:, -1], energy, "ends emptier than it began")
        self.states[f"{dim}_level"] = ((dim, "slot"), level)
        return level

    def _batteries(self) -> None:
        charge = self._flow("battery_charge", "battery", self._column("battery_max_charge") * self._hours)
        discharge = self._flow("battery_discharge", "battery", self._column("battery_max_discharge") * self._hours)
        efficiency, energy = self._column("battery_efficiency"), self.units.energy
        self.at_most("battery", np.minimum(charge, discharge), 0, energy, "charges and discharges at once")
        level = self._store("battery", charge * efficiency - discharge / efficiency)
        self.at_most("battery", level[:, -1], self._data.battery_initial.values, energy, "ends fuller than it began")
        self._add(self._need, "battery", charge - discharge)

    def _cars(self) -> None:
        data = self._data
        driven, at_home = np.zeros((data.sizes["car"], self._slots)), np.ones((data.sizes["car"], self._slots))
        trips = (data[f"trip_{key}"].values for key in ("first", "last", "energy"))
        for car, first, last, energy in zip(parents(data, "trip", "car"), *trips, strict=True):
            driven[car, first : last + 1], at_home[car, first : last + 1] = energy / (last + 1 - first), 0
        charge = self._flow("car_charge", "car", self._column("car_max_charge") * self._hours * at_home)
        fuel = self._flow("car_fuel", "car", driven)
        self._store("car", charge * self._column("car_efficiency") + fuel - driven)
        self._add(self._need, "car", charge)
        self._add(self.cost, "car", fuel.sum(axis=1) * data.car_fuel_price.values)

    def _grid(self, pays_for_exports: bool) -> Floats:
        data, energy = self._data, self.units.energy
        most_in, most_out = (data[f"home_{way}_limit"].fillna(np.inf).values[:, None] for way in ("import", "export"))
        bought = self._flow("bought", "home", most_in * self._hours)
        self.cost += bought @ data.buy_price.values
        if "panel" in data.dims:
            output = np.zeros_like(bought)
            self._add(output, "panel", data.panel_output.values)
            used = self._flow("solar_use", "home", output)
            self._need -= used
            if pays_for_exports:
                sold = self._flow("sold", "home", np.minimum(output - used, most_out * self._hours))
                self.cost -= sold @ data.sell_price.values
        self.at_most("home", self._need, bought, energy, "uses more energy than it gets")
        self.at_most("home", bought, self._need, energy, "gets more energy than it uses")
        return bought
