"""The figure of a sweep: its figures against its axes, with every cell that is not proven optimal marked."""

from __future__ import annotations

import itertools
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bilevel_models.common.errors import InputError, unknown
from bilevel_models.display import charts, ticks
from bilevel_models.display.canvas import COLOURS, check_figure_path, drawing, save_figure
from bilevel_models.display.wording import label
from bilevel_models.experiments.sweeps.dataset import opened

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNPROVEN = "not proven optimal"
_MARKERS = {"failed": "X", "infeasible": "v", "unbounded": "^", "no_solution": "s", "not_run": "d"}


@dataclass(frozen=True)
class _Layout:
    """One axis runs along the bottom, and each combination of the others is a row."""

    data: xr.Dataset
    along: str
    others: list[str]

    def values(self, name: str) -> np.ndarray:
        return self.data[name].transpose(*self.others, self.along).values.reshape(-1, self.data.sizes[self.along])

    def names(self, dims: Sequence[str]) -> list[str]:
        texts = [ticks.texts(self.data.get_index(dim)) for dim in dims]
        return [label(", ".join(parts), 40) for parts in itertools.product(*texts)]

    @property
    def coloured(self) -> list[str]:
        """The seeds of one setting share its colour."""
        return [dim for dim in self.others if dim != "seed"]


def plot_sweep(
    sweep: xr.Dataset | str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    *,
    along: str | None = None,
    show: str | Sequence[str] = ("objective", "seconds"),
) -> Figure:
    """Draw a sweep's dataset, or its file. `along` is the axis at the bottom, and `show` names figures or metrics."""
    if path is not None:
        check_figure_path(path)
    data = opened(sweep)
    names = [show] if isinstance(show, str) else list(show)
    known = [str(name) for name, array in data.items() if array.dims == data.status.dims and array.dtype.kind in "fi"]
    if others := [name for name in names or [""] if name not in known]:
        raise InputError(unknown("figure", others[0], known))
    layout = _laid_out(data, along)
    as_lines = len(layout.names(layout.coloured)) <= len(COLOURS)
    if not as_lines and "objective" in names and "bound" not in names:
        names.insert(names.index("objective") + 1, "bound")
    height = 3.0 if as_lines else ticks.height_for(len(layout.values("status"))) + 0.3
    with drawing(len(names), height=height, width=9) as (figure, axes):
        counts = ", ".join(f"{n} {status}" for status, n in Counter(layout.values("status").ravel()).items())
        figure.suptitle(
            f"Sweep of {label(data.attrs.get('model', 'a model'))}: {counts}", x=0.01, ha="left", fontsize=10
        )
        for place, name in zip(axes, names, strict=True):
            sense = data.attrs.get("sense") if name in ("objective", "bound", "pessimistic") else None
            (_lines if as_lines else _map)(
                place, layout, name, f"{name} ({sense})" if sense in ("min", "max") else name
            )
    if path is not None:
        save_figure(figure, path)
    return figure


def _laid_out(data: xr.Dataset, along: str | None) -> _Layout:
    if not data.status.dims:
        data = data.expand_dims(cell=["the only one"])
    dims = list(map(str, data.status.dims))
    if along is None:
        along = max(dims, key=lambda d: (data.sizes[d] > 1, d != "seed", _is_numeric(data, d), data.sizes[d]))
    if along not in dims:
        raise InputError(unknown("axis", along, dims))
    others = sorted((dim for dim in dims if dim != along), key=lambda dim: dim == "seed")
    return _Layout(data.sortby(along) if _is_numeric(data, along) else data, along, others)


def _is_numeric(data: xr.Dataset, dim: str) -> bool:
    return data[dim].dtype.kind in "iuf"


def _lines(axes: Axes, layout: _Layout, name: str, unit: str) -> None:
    from matplotlib.lines import Line2D

    index, groups = layout.data.get_index(layout.along), layout.names(layout.coloured)
    values, status, bounds = layout.values(name), layout.values("status"), layout.values("bound")
    is_numeric, seeds = _is_numeric(layout.data, layout.along), len(values) // len(groups)
    is_open, keys = (status != "optimal") & np.isfinite(values), {}
    for row in range(len(values)):
        group = row // seeds
        x = index.values if is_numeric else np.arange(len(index)) + 0.5 + 0.09 * (group - (len(groups) - 1) / 2)
        style: dict[str, Any] = {"color": COLOURS[group], "markersize": 5, "linewidth": 1.5 if seeds == 1 else 0.6}
        joined = "-" if is_numeric and layout.along != "seed" else "none"
        keys[group] = axes.plot(x, values[row], marker="o", linestyle=joined, label=groups[group], **style)[0]
        axes.plot(x[is_open[row]], values[row, is_open[row]], "o", markerfacecolor="white", zorder=3, **style)
        if name == "objective":
            axes.plot(x, bounds[row], "_", label="bound", color=COLOURS[group], markersize=11)
            axes.vlines(x[is_open[row]], values[row, is_open[row]], bounds[row, is_open[row]], COLOURS[group], ":")
        # A cell without a solution is marked along the foot, where no value is.
        for kind, marker in _MARKERS.items():
            if len(at := x[status[row] == kind]):
                foot = np.full(len(at), 0.035 + 0.045 * group)
                axes.plot(at, foot, marker, label=kind, transform=axes.get_xaxis_transform(), **style)
                axes.update_datalim(np.column_stack([at, foot]), updatey=False)
    axes.autoscale_view()
    if np.isin(status, list(_MARKERS)).any():
        low, high = axes.get_ylim()
        share = 0.04 + 0.045 * len(groups)
        shown = [tick for tick in axes.get_yticks() if low <= tick <= high and np.isfinite(values).any()]
        axes.set_yticks(shown)
        axes.set_ylim(low - (high - low) * share / (1 - share), high)
    if not is_numeric:
        ticks.along_bottom(axes, index)
    elif len(index) <= 12 and (np.diff(index.values) >= np.ptp(index.values) / 12).all():
        axes.set_xticks(index.values)
    axes.set(xlabel=label(layout.along, 60), ylabel=label(unit, 40))
    axes.set_title(label(name, 60) + " and bound" * (name == "objective") + ", for each seed" * (seeds > 1))
    bound = [Line2D([], [], color="black", marker="_", markersize=11, linestyle="none", label="bound")]
    entries = [*keys.values()] * bool(layout.coloured) + bound * (name == "objective") + _key(status)
    charts.legend(axes, entries, label(", ".join(layout.coloured)) or None)


def _map(axes: Axes, layout: _Layout, name: str, unit: str) -> None:
    values, status = layout.values(name), layout.values("status")
    extent = (0, values.shape[1], len(values), 0)
    image = axes.imshow(values, extent=extent, aspect="auto", interpolation="nearest")
    both = np.append(layout.values("objective"), layout.values("bound"))
    if name in ("objective", "bound") and np.isfinite(both).any():
        image.set_clim(np.nanmin(both), np.nanmax(both))
    axes.figure.colorbar(image, cax=axes.inset_axes((1.025, 0, 0.025, 0.5))).set_label(label(unit, 24), fontsize=8)
    size = 6 if max(values.shape) <= ticks.MOST_ROWS else 2.5
    for kind in sorted(set(status.ravel()) - {"optimal"}):
        rows, columns = np.nonzero(status == kind)
        style: dict[str, Any] = {"color": "black", "markerfacecolor": "black" if kind in _MARKERS else "white"}
        axes.plot(columns + 0.5, rows + 0.5, _MARKERS.get(kind, "o"), markersize=size, label=kind, **style)
    axes.grid(False)
    axes.set_title(label(name, 60))
    ticks.along_bottom(axes, pd.Index(layout.data.get_index(layout.along), name=layout.along))
    ticks.down_side(axes, layout.names(layout.others), ", ".join(layout.others))
    charts.legend(axes, _key(status))


def _key(status: np.ndarray) -> list[Artist]:
    from matplotlib.lines import Line2D

    kinds = {kind if kind in _MARKERS else _UNPROVEN for kind in status.ravel() if kind != "optimal"}
    style: dict[str, Any] = {"color": "black", "linestyle": "none", "markersize": 5}
    return [
        Line2D([], [], marker=marker, markerfacecolor="black" if kind in _MARKERS else "white", label=kind, **style)
        for kind, marker in ({_UNPROVEN: "o"} | _MARKERS).items()
        if kind in kinds
    ]
