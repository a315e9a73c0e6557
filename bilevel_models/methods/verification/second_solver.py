"""Where numbers are widely spread and no exact proof is at hand, a claim needs a second search that agrees."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from bilevel_models.common import tolerances
from bilevel_models.common.errors import InputError, SolverError
from bilevel_models.methods.base import Task, Verifier
from bilevel_models.search.bounds import NOTHING_PROVED, NUMERICAL_TROUBLE
from bilevel_models.search.run import TWO_SOLVERS, Finding, Run
from bilevel_models.solvers import choice

# Within the time limit, the further searches get this many times as long as the first took, and at least these seconds.
_PATIENCE = 10
_LEAST_SECONDS = 60.0


class SecondSolver(Verifier):
    """Solves again by other routes, until two claims stand that no certified point refutes."""

    def verify(self, task: Task, finding: Finding, run: Run) -> Finding | None:
        has_failed = finding.stop_reason == NUMERICAL_TROUBLE
        if task.stated is None or task.has_undeclared_additions or not (finding.proof or has_failed):
            return None
        is_spread = task.spread >= tolerances.WIDE_SPREAD
        if not (is_spread or has_failed or run.settings.verify):
            return None
        findings, sign = [finding], task.problem.leader.sign
        for other in _other_routes(task, finding, run):
            run.log(f"solving again on {other.settings.solver}, to confirm")
            try:
                findings.append(task.search(other))
            except (SolverError, InputError):  # this route fails, or cannot take the model
                continue
            finally:
                run.nodes += other.nodes
            best, standing = _standing(findings, sign)
            if len(standing) >= 2:
                return _confirmed(standing, finding, run)
        best, standing = _standing(findings, sign)
        if standing and not is_spread:
            return replace(standing[0], nodes=run.nodes)
        return _unconfirmed(best, finding, run)


def _other_routes(task: Task, first: Finding, run: Run) -> Iterator[Run]:
    """The open solvers other than the first, and then all of them without presolve. Each needs no licence."""
    controls = run.controls.within(max(_LEAST_SECONDS, _PATIENCE * run.seconds))
    adapters = sorted(choice.candidates("open"), key=lambda adapter: adapter.family == first.adapter.family)
    others = [adapter for adapter in adapters if adapter.family != first.adapter.family]
    method = next((one.second_opinion for one in task.methods if one.name == first.method), None) or "auto"
    for presolve, chosen in ((True, others), (False, adapters)):
        for adapter in chosen:
            if controls.halt:
                return
            settings = replace(run.settings, solver=adapter.name, method=method, verify=False, solver_options={})
            yield Run(settings, replace(controls, presolve=presolve), run.engine, [adapter])


def _standing(findings: list[Finding], sign: int) -> tuple[Finding, list[Finding]]:
    """The finding with the best point, and the claims that this point leaves standing."""
    best = min(findings, key=lambda one: (one.objective is None, sign * (one.objective or 0)))
    claims = [one for one in findings if one.proof and not one.is_refuted_by(sign, best.objective)]
    # No one point can refute "unbounded", so a claim that differs from it blocks both.
    return best, claims if len({one.status == "unbounded" for one in claims}) == 1 else []


def _confirmed(standing: list[Finding], first: Finding, run: Run) -> Finding:
    run.withdraw(NOTHING_PROVED)
    if first.proof and standing[0] is not first:
        run.notify(f"two further searches corrected the first answer, which was {first.verdict}", log=False)
    return replace(standing[0], proof=TWO_SOLVERS, nodes=run.nodes)


def _unconfirmed(best: Finding, first: Finding, run: Run) -> Finding | None:
    if best is first and not first.proof:
        return None
    run.notify(f"{NOTHING_PROVED} the numbers are widely spread, and no second search confirmed the first", log=False)
    return replace(best.unproved(run.halt.value if run.halt else "unconfirmed"), nodes=run.nodes)
