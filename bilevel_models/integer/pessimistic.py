"""The best tariff when integer followers break their ties against the leader, with or without a margin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bilevel_models import tolerances
from bilevel_models.errors import InputError, ModelError
from bilevel_models.integer.catalogue import Catalogue, Twins
from bilevel_models.integer.cell_search import CellSearch
from bilevel_models.integer.contenders import admissible_region
from bilevel_models.integer.envelope import Envelope
from bilevel_models.integer.kinds import Kinds, Tariffs, survey
from bilevel_models.integer.menus import NoMenu
from bilevel_models.methods.run import Finding, Run
from bilevel_models.methods.verdict import status_of, user_bound
from bilevel_models.problem import Problem
from bilevel_models.scaling import fit_units
from bilevel_models.solvers.base import Status
from bilevel_models.solvers.highs import Highs
from bilevel_models.solvers.lp import solve_lp

_METHOD = "cells"
# Leads are measured at the largest prices, so a bound that stands for "none" would make every reply a tie.
_LARGEST_PRICE = 1e3


def solve_pessimistic(problem: Problem, run: Run) -> Finding:
    catalogue = _catalogue(problem, run)
    region = admissible_region(problem, catalogue.units)
    if not all(len(twins.costs) for twins in catalogue.twins) or solve_lp(region).status is Status.INFEASIBLE:
        return Finding(*status_of(Status.INFEASIBLE, False, True), _METHOD, Highs())
    tariffs, kinds = survey(catalogue, region), []
    catalogue.twins.sort(key=lambda twins: _influence(twins, tariffs), reverse=True)
    for twins in catalogue.twins:
        if halt := run.controls.halt:
            return Finding(*status_of(halt, False, True), _METHOD, Highs())
        kinds.append(_with_open_cells(catalogue, tariffs, Kinds(catalogue, twins, tariffs)))
    margin, unit = run.settings.margin, catalogue.units.block
    margins = None if margin is None else [margin / unit[twins.menu.block] for twins in catalogue.twins]
    search = CellSearch(catalogue, tariffs, kinds, margins, run)
    search.search()
    run.report(search.ledger.value, search.bound, search.to_user, now=True)
    return _finding(search, _doubt(tariffs, kinds), run)


def _catalogue(problem: Problem, run: Run) -> Catalogue:
    if run.settings.method != "auto":
        raise InputError(f"the method {run.settings.method!r} is for optimistic solves; leave it at `auto`")
    if all(adapter.name != Highs.name for adapter in run.adapters):
        run.notify("with integer followers a pessimistic solve needs only small LPs, and those run on highs")
    try:
        catalogue = Catalogue(problem, fit_units(problem))
        if not len(catalogue.leaders):
            raise NoMenu("the leader has no variable; `evaluate` gives the worst reply")
        for column in catalogue.leaders[problem.integer[catalogue.leaders]][:1]:
            raise NoMenu(f"the leader's {problem.column_label(column)} is an integer")
        if any(np.isnan(twins.shares[0]) for twins in catalogue.twins):
            raise NoMenu("the products in the leader's objective are no multiple of what the follower pays")
    except NoMenu as error:
        raise ModelError(f"this model cannot be solved pessimistically or with a margin: {error}") from None
    return catalogue


def _with_open_cells(catalogue: Catalogue, tariffs: Tariffs, kinds: Kinds) -> Kinds:
    """Drop the rivals that are cheapest only in a tie."""
    envelope = Envelope(catalogue, tariffs, [kinds], None)
    is_open = np.array([envelope.is_open((position,)) for position in range(len(kinds.rivals))])
    if is_open.any():
        kinds.keep(kinds.rivals[is_open])
    return kinds


def _doubt(tariffs: Tariffs, kinds: list[Kinds]) -> str | None:
    if tariffs.size.max() > _LARGEST_PRICE:
        return f"a leader's variable can reach {tariffs.size.max():.0e} times its natural size, which blurs the ties"
    sizes = np.abs(np.concatenate([tariffs.region.matrix.data, *(own.costs[own.rivals, 1:].ravel() for own in kinds)]))
    for size in sizes[
        (sizes > 0) & (sizes < tolerances.SMALLEST_COEFFICIENT) | (sizes > tolerances.LARGEST_COEFFICIENT)
    ]:
        return f"a coefficient of a price is {size:.0e} even after scaling, beyond what solvers treat reliably"
    return None


def _finding(search: CellSearch, doubt: str | None, run: Run) -> Finding:
    point, certificate = search.incumbent or (None, None)
    if search.ledger.closes(search.bound):
        ending = Status.OPTIMAL
    elif search.bound == np.inf:
        ending = Status.INFEASIBLE
    else:
        ending = run.controls.halt or Status.FAILED
    if doubt:
        run.notices.append(f"nothing is proved, because {doubt}")
    elif ending is Status.FAILED and search.is_unattained:
        run.notices.append("the bound is approached but never reached, and any tariff nearer to it counts as a tie")
    finding = Finding(
        *status_of(ending, point is not None, not doubt),
        _METHOD,
        Highs(),
        search.nodes,
        point,
        certificate,
        None if doubt else user_bound(search.bound, search.to_user, certificate),
        is_worst_case=True,
    )
    return replace(finding, status="unattained") if finding.status == "optimal" and search.is_unattained else finding


def _influence(twins: Twins, tariffs: Tariffs) -> tuple[float, float]:
    """How far its choice moves the loads, and the payment. Those that matter most are decided first."""
    count = len(twins.menus)
    return count * np.abs(twins.loads).max(initial=0), count * np.ptp(twins.terms, axis=0) @ tariffs.size[twins.factor]
