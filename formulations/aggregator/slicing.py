"""States a batch of homes once, and cuts its matrices into a scaled block for each home."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bilevel_models.api.model import Model, matrices_of
from bilevel_models.common.arrays import Floats, Ints
from bilevel_models.core.milp import Milp
from bilevel_models.core.scaling import scaled_matrix
from bilevel_models.formulations.aggregator.parts.common import owners
from bilevel_models.formulations.aggregator.statement import add_homes
from bilevel_models.formulations.aggregator.units import Units, power_of_two
from bilevel_models.methods.decomposition.blocks import Block, Packed, unpack
from bilevel_models.solvers.controls import Controls

# Each array of a schedule, with the table along which it lies.
STARTS = {"task_start": "task", "phase_start": "phase"}
FLOWS = {
    "bought": "home",
    "sold": "home",
    "solar_use": "home",
    "thermal_use": "thermal",
    "battery_charge": "battery",
    "battery_discharge": "battery",
    "car_charge": "car",
    "car_fuel": "car",
    "chp_output": "chp",
}


@dataclass(frozen=True)
class Layout:
    """Where a batch's variables lie once its homes' points are laid end to end; -1 where they are masked."""

    positions: dict[str, xr.DataArray]
    units: dict[str, float]

    def values(self, point: Floats) -> dict[str, xr.DataArray]:
        padded = np.append(point, 0.0)
        return {name: at.copy(data=padded[at.values] * self.units[name]) for name, at in self.positions.items()}


def slice_homes(data: xr.Dataset, units: Units, controls: Controls) -> tuple[list[tuple[Packed, Ints]], Layout]:
    """Each home's block with its columns of `sold`. Its last row is the bill; its last columns, incentive and own cost.

    The bounds are those of phase 1, and the costs those of phase 2.
    """
    m = Model()
    add_homes(m.leader, data)
    m.leader.minimize((m.variables["bought"] * data.production_cost).sum() + m.variables["incentive"].sum())
    problem = matrices_of(m)

    home, unit = np.zeros(problem.width, dtype=int), np.ones(problem.width)
    unit_of = {}
    for name, family in problem.variables.items():
        dim = next(str(dim) for dim in family.index.dims if dim not in ("slot", "pause"))
        home[family.positions] = owners(data, dim)[np.nonzero(family.present)[family.index.get_axis_num(dim)]]
        unit_of[name] = 1.0 if problem.integer[family.positions].any() else units.of_variable(name)
        unit[family.positions] = unit_of[name]

    rows = problem.rows
    filled = np.flatnonzero(np.diff(rows.matrix.indptr))
    row_home = home[rows.matrix.indices[rows.matrix.indptr[filled]]]
    row_order, order = filled[np.argsort(row_home, kind="stable")], np.argsort(home, kind="stable")
    matrix = scaled_matrix(rows.matrix, np.ones(len(rows.rhs)), unit)[row_order][:, order]
    row_unit = power_of_two(abs(matrix).max(axis=1).toarray())
    matrix = scaled_matrix(matrix, 1 / row_unit, np.ones(problem.width))
    row_lower, row_upper = rows.lower[row_order] / row_unit, rows.upper[row_order] / row_unit
    cost, integer = (problem.leader.linear * unit / units.objective)[order], problem.integer[order]
    lower, upper = (problem.lower / unit)[order], (problem.upper / unit)[order]

    moved = np.argsort(order)
    positions = {name: family.renumbered(moved).index.astype(np.int32) for name, family in problem.variables.items()}
    bought = positions["bought"].transpose("home", "slot").values
    sold = positions["sold"].transpose("home", "slot").values if "sold" in positions else bought[:, :0]
    edges = np.arange(data.sizes["home"] + 1)
    first_column, first_row = np.searchsorted(home[order], edges), np.searchsorted(np.sort(row_home), edges)
    homes = []
    for n in edges[:-1]:
        own, held = slice(*first_column[n : n + 2]), slice(*first_row[n : n + 2])
        milp = Milp(
            cost[own], lower[own], upper[own], integer[own], matrix[held, own], row_lower[held], row_upper[held]
        )
        homes.append((Block(milp, bought[n] - own.start).packed(), sold[n][sold[n] >= 0] - own.start))
    return homes, Layout(positions, unit_of)


def schedule_of(data: xr.Dataset, layouts: list[Layout], points: list[Packed]) -> xr.Dataset:
    """From a point for each home. An omitted task or phase starts at NaN."""
    pieces, first = defaultdict(list), 0
    for layout in layouts:
        count = layout.positions["incentive"].size
        values = layout.values(np.concatenate([unpack(point) for point in points[first : first + count]]))
        first += count
        for dim in STARTS.values():
            if f"{dim}_begins" in values:
                begins = values[f"{dim}_begins"].transpose(dim, "slot", ...).values
                begins = begins.reshape(*begins.shape[:2], -1).sum(axis=2)
                if f"{dim}_opens" in values:
                    begins += values[f"{dim}_opens"].transpose(dim, "slot").values
                pieces[f"{dim}_start"].append(np.where(begins.max(axis=1) > 0.5, begins.argmax(axis=1), np.nan))
        for name, dim in FLOWS.items():
            if name in values:
                pieces[name].append(values[name].transpose(dim, "slot").values.clip(min=0) + 0.0)
            elif dim == "home" and "panel" in data.dims:
                pieces[name].append(np.zeros((count, data.sizes["slot"])))
        pieces["incentive"].append(values["incentive"].values.clip(min=0) + 0.0)
    dims: dict[str, tuple[str, ...]] = {name: (dim,) for name, dim in (STARTS | {"incentive": "home"}).items()}
    dims |= {name: (dim, "slot") for name, dim in FLOWS.items()}
    arrays = {name: (dims[name], np.concatenate(parts)) for name, parts in pieces.items()}
    return xr.Dataset(arrays, {dim: data.get_index(dim) for name in arrays for dim in dims[name]})
