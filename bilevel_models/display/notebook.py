"""How results and models show in a notebook and at the prompt. A `repr` compiles nothing; HTML has the equations."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any
from xml.etree.ElementTree import Element

import xarray as xr

from bilevel_models.core.family import Family
from bilevel_models.display import claims, wording
from bilevel_models.display.markup import html, table, tag, text
from bilevel_models.display.wording import label, number

if TYPE_CHECKING:
    from bilevel_models.api.model import Level, Model
    from bilevel_models.api.reformulation import Reformulation
    from bilevel_models.results.evaluation import Evaluation
    from bilevel_models.results.result import Result

MOST_ROWS, _MOST_NAMES, _MOST_VALUES = 30, 12, 6


def result_html(result: Result) -> str:
    rows = [*wording.result_rows(result), ("solver", f"{result.solver}, {result.seconds:.2f} s")]
    return card(
        f"{claims.model_name(result)}: {claims.HEADLINES.get(result.status, result.status).lower()}",
        table([*rows, *(("notice", notice) for notice in result.notices)], MOST_ROWS),
        *_folded("metrics", list(wording.flattened(result.metrics))),
        *_folded("solution", _arrays(result.solution)),
    )


def evaluation_html(e: Evaluation) -> str:
    replies = [*_folded("best reply", _arrays(e.best)), *_folded("worst reply", _arrays(e.worst))]
    return card(f"Evaluation ({e.sense})", table(wording.evaluation_rows(e), MOST_ROWS), *replies)


def model_text(model: Model) -> str:
    levels = [model.leader, *model.followers.values()]
    lines = ["Bilevel model"]
    for level in levels[:_MOST_NAMES]:
        variables, constraints = (_listed(families) for families in _families(model, level))
        lines.append(f"  {label(level.name)} ({_aim(level)}): variables {variables}; constraints {constraints}")
    return "\n".join(lines + [f"  and {len(levels) - _MOST_NAMES} more followers"] * (len(levels) > _MOST_NAMES))


def model_html(model: Model) -> str:
    levels = [model.leader, *model.followers.values()]
    rows = ((level.name, _aim(level), *map(_listed, _families(model, level))) for level in levels)
    overview = table(rows, MOST_ROWS, ("level", "aim", "variables", "constraints"), len(levels))
    return card("Bilevel model", overview, *_equations(model))


def formulation_text(formulation: Any) -> str:
    sizes = _sizes(_data_of(formulation).sizes)
    return f"<{type(formulation).__name__}{f' ({sizes})' if sizes else ''}>"


def formulation_html(formulation: Any) -> str:
    data, summary = _data_of(formulation), (type(formulation).__doc__ or "").strip().partition("\n")[0]
    sizes = [text("p", line) for line in (summary, _sizes(data.sizes)) if line]
    return card(type(formulation).__name__, *sizes, *_folded("data", _arrays(data)), *_equations(formulation))


def reformulation_text(r: Reformulation) -> str:
    return "\n".join(["Reformulation", *(f"  {name}: {value}" for name, value in _reformulation_rows(r))])


def reformulation_html(r: Reformulation) -> str:
    return card("Reformulation", table(_reformulation_rows(r), MOST_ROWS), *_equations(r))


def _equations(source: Any) -> list[Element]:
    # Deferred, since results are shown without the rest of the package.
    from bilevel_models.display.equations.showing import brief_html

    return [tag("details", text("summary", "equations"), part, open="") for part in brief_html(source)]


def _reformulation_rows(r: Reformulation) -> list[tuple[str, str]]:
    rows = [("formulation", label(r.formulation)), ("encoding", label(r.encoding.name))]
    rows += [
        ("variables", _listed(r._problem.variables.values())),
        ("constraints", _listed(r._problem.constraints.values())),
    ]
    if r._kkt is not None:
        rows.append(("pairs", _listed(r._kkt.conditions.families.values())))
    own = [record for record in r._form.additions.records if record["source"] == "user"]
    names = [label(record["name"]) + ("" if record["valid"] else " (not proven)") for record in own]
    rows += [("your additions", _some(names, _MOST_NAMES))] * bool(own)
    return rows + [("notice", label(notice, 300)) for notice in r.notices[:_MOST_NAMES]]


def _families(model: Model, level: Level) -> tuple[list[Family], list[Family]]:
    variables = [declared.family for owner, declared in model._variables.values() if owner == level._owner]
    return variables, [family for owner, family, _ in model._constraints.values() if owner == level._owner]


def _aim(level: Level) -> str:
    return "no objective yet" if level._objective is None else level._objective.sense


def _listed(families: Iterable[Family]) -> str:
    names = [label(family.name) + (f"[{_sizes(family.index.sizes)}]" * bool(family.index.ndim)) for family in families]
    return _some(names, _MOST_NAMES) or "none"


def _some(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _sizes(sizes: Mapping[Any, int]) -> str:
    return _some([f"{label(dim)}: {size}" for dim, size in sizes.items()], _MOST_NAMES)


def _data_of(formulation: Any) -> xr.Dataset:
    data = vars(formulation).get("data")
    return data if isinstance(data, xr.Dataset) else xr.Dataset()


def _arrays(dataset: xr.Dataset) -> list[tuple[str, ...]]:
    def first_values(array: xr.DataArray) -> str:
        values = [label(number(value, 5), 60) for value in array.values.flat[:_MOST_VALUES].tolist()]
        return ", ".join(values) + ", …" * (array.size > _MOST_VALUES)

    return [(str(name), _sizes(array.sizes), first_values(array)) for name, array in dataset.items()]


def _folded(title: str, rows: Sequence[Sequence[str]]) -> list[Element]:
    return [tag("details", text("summary", f"{title} ({len(rows)})"), table(rows, MOST_ROWS))] if rows else []


def card(title: str, *parts: Element) -> str:
    """The notebook's own theme styles it. The classes keep MathJax from reading a label's dollar signs."""
    div = tag("div", text("strong", title), *parts, class_="tex2jax_ignore mathjax_ignore")
    for cell in (*div.iter("td"), *div.iter("th")):
        cell.set("style", "text-align:left;padding:.2em .7em")
    return html(div)
