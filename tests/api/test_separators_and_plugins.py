"""A researcher's own cuts, methods, heuristics and branching rules."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers.paper_size_models import QUIET, labelled

import bilevel_models as bm
from bilevel_models.formulations import EPMP
from bilevel_models.formulations.epmp.data import delay_cost, slots_needed, window
from bilevel_models.formulations.epmp.tightening import kth_smallest

WORTH = labelled([2, 5, 7], "home")


def shop(integer=False, rival=False, linked=False):
    """The best price is 5, and earns 10."""
    m = bm.Model()
    price, homes = m.leader.add_variables(0, 10, name="price", integer=linked), m.add_follower("homes")
    use = homes.add_variables(0, 1, coords=WORTH.coords, name="use", integer=integer or linked)
    homes.maximize(((WORTH - price) * use).sum())
    if linked:
        homes.add_constraints(use.sum() <= 12 - price, name="room")
    if rival:
        other = m.add_follower("other")
        echo = other.add_variables(0, 9, name="echo")
        other.add_constraints(echo >= use.sum(), name="follows")
        other.minimize(echo)
    m.leader.maximize((price * use).sum())
    return m


def small(seed, jobs=3):
    return EPMP.generate(seed, jobs=jobs, slots=8, peak_weight=300)


def counting(r):
    """A job buys in as many slots as it needs, and in a late one only at a discount that makes up for the delay."""
    used, delay = 1 - r.active("use.lower"), delay_cost(r.data)
    needed = (delay - kth_smallest(delay, r.data)).clip(min=0)
    discount = r.data.price_cap - r.variable("price")
    return [(used.sum("slot") >= slots_needed(r.data), True), (discount >= needed * used, window(r.data))]


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi", "scipy"])
def test_separated_cuts_reach_the_root_bound_of_the_same_rows_added_at_once(solver):
    static, separated, points = small(3, 5).reformulate("paper"), small(3, 5).reformulate("paper"), []
    before = static.root_bound()
    for rows, mask in counting(static):
        static.add_constraints(rows, mask=mask, valid=True)
    separated.add_separator(lambda point: points.append(point) or counting(separated), "counting", valid=True)
    assert separated.root_bound() == pytest.approx(static.root_bound()) != pytest.approx(before)
    result = separated.solve(solver, **QUIET)
    assert (result.status, result.objective) == ("optimal", pytest.approx(small(3, 5).solve("highs").objective))
    assert result.additions[-1] == {"kind": "separator", "name": "counting", "source": "user", "valid": True}
    point = points[0]
    assert np.allclose(point["slack(demand)"], point.use.sum("slot") - static.data.energy)
    assert {"price", "dual(power)", "active(use.lower)"} <= set(point)


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
def test_a_separator_sees_fractional_points_during_the_search(solver):
    r, fractions = small(3, jobs=5).reformulate("paper"), []
    r.add_separator(lambda point: fractions.append(float(abs(point["active(power)"] - 0.5).min()) < 0.49), valid=True)
    r.root_bound()
    at_root = len(fractions)
    assert r.solve(solver, **QUIET).status == "optimal"
    assert sum(fractions[at_root:]) > at_root + 1


@pytest.mark.parametrize("kind", [{}, {"integer": True}, {"rival": True}, {"linked": True}], ids=str)
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_cut_that_is_not_declared_valid_proves_nothing(kind, solver):
    r = shop(**kind).reformulate()
    r.add_separator(lambda point: r.variable("price") <= 4, "cheap")
    result = r.solve(solver, **QUIET)
    assert (result.status, result.objective, result.bound) == ("feasible", pytest.approx(8), None)


def test_check_cut_tells_a_separator_that_removes_the_optimum():
    def wrong(r):
        """It cuts off only points with whole binaries, so the root alone would never show it."""

        def separate(point):
            if np.allclose(point.use, [0, 1, 1]):
                return r.variable("use").sum() <= 1

        r.add_separator(separate)

    assert bm.check_cut(lambda r: r.add_separator(lambda point: counting(r)), map(small, range(2)), formulation="paper")
    assert bm.check_cut(wrong, [shop()]).failures[0].optimum_with_cut == pytest.approx(7)


def test_masks_helper_variables_and_export(tmp_path):
    r = shop().reformulate()
    helper = r.add_variables(0, 10, name="helper")
    r.add_constraints(helper == r.variable("price"), valid=True)
    r.add_separator(lambda point: [(r.variable("use") <= 0, WORTH < 3), helper >= 6 + 0 * point.helper])
    assert r.solve("highs", **QUIET).objective == pytest.approx(7)
    assert not r.export(tmp_path / "cut.lp")["exact"]
    assert "cut(0)" in (tmp_path / "cut.lp").read_text()


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_a_separators_own_error_reaches_the_user(solver):
    r, calls = small(1, jobs=8).reformulate("paper"), []
    r.add_separator(lambda point: calls.append(1 / (2 - len(calls))))
    with pytest.raises(ZeroDivisionError):
        r.solve(solver)
    r = shop().reformulate()
    r.add_separator(lambda point: 3, "three")
    with pytest.raises(bm.ModelError, match="'three' must be one comparison"):
        r.solve(solver)


class EachWorth(bm.Method):
    name = "each_worth"

    def __init__(self, valid=True, bound=None):
        self.valid, self.bound = valid, bound

    def solve(self, context):
        self.values = [context.offer({"price": price}) for price in (*WORTH.values, 11)]
        context.prove(context.objective if self.bound is None else self.bound)


@pytest.mark.parametrize("kind", [{}, {"integer": True}, {"rival": True}], ids=str)
def test_a_methods_points_are_certified_and_its_bound_counts_only_if_declared(kind):
    method = EachWorth()
    result = shop(**kind).solve(method=method)
    assert (result.status, result.objective, result.settings["method"]) == ("optimal", 10, "each_worth")
    assert method.values == [6, 10, 7, None]
    undeclared = shop(**kind).solve(method=EachWorth(valid=False))
    assert (undeclared.status, undeclared.bound, undeclared.stop_reason) == ("feasible", None, "method_ended")


def test_a_bound_that_a_point_beats_is_dropped():
    result = shop().solve(method=EachWorth(bound=9))
    assert (result.status, result.objective, result.bound) == ("feasible", 10, None)
    assert shop().solve(method=EachWorth(bound=12)).gap == pytest.approx(0.2)


def test_a_false_reply_is_not_believed():
    class Liar(bm.Method):
        def solve(self, context):
            context.offer({"price": 10, "use": [1, 1, 1]})

    assert shop().solve(method=Liar).objective == 0


class Guess(bm.Heuristic):
    def run(self, context):
        context.log(f"guessed {context.offer({'price': 5}):g}")


@pytest.mark.parametrize("kind", [{}, {"integer": True}, {"rival": True}, {"linked": True}], ids=str)
def test_a_heuristic_feeds_the_engines_search(kind, tmp_path):
    result = shop(**kind).solve("highs", plugins=[Guess()], log=tmp_path / "log", **QUIET)
    assert (result.status, result.objective, result.settings["plugins"]) == ("optimal", 10, ["custom"])
    assert "guessed 10" in (tmp_path / "log").read_text()


def test_a_heuristic_does_not_break_added_rows():
    r = shop().reformulate()
    r.add_constraints(r.variable("price") <= 4)
    assert r.solve("highs", plugins=[Guess()], **QUIET).objective == pytest.approx(8)


def test_a_branching_rule_changes_the_tree_and_not_the_optimum():
    class ByViolation(bm.BranchingRule):
        def __init__(self, sign):
            self.sign = sign

        def score(self, point, violation):
            return self.sign * violation

    most, least = (
        small(1, jobs=2).solve("highs", plugins=ByViolation(sign), formulation="paper", **QUIET) for sign in (1, -1)
    )
    assert most.objective == pytest.approx(least.objective) == small(1, jobs=2).solve("highs").objective
    assert (most.status, least.status, most.notices) == ("optimal", "optimal", [])
    assert most.nodes != least.nodes
    assert "never asked" in shop().solve("highs", method="milp", encoding="bigm", plugins=[ByViolation(1)]).notices[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plugins": [print]}, "a plug-in is a Method, a Heuristic or a BranchingRule"),
        ({"plugins": ["missing"]}, "missing"),
        ({"method": Guess()}, "is no method"),
        ({"method": "milp", "plugins": [EachWorth()]}, "one method"),
        ({"plugins": [Guess()], "pessimistic": True}, "optimistic"),
    ],
)
def test_a_misplaced_plugin_is_named(arguments, message):
    with pytest.raises(bm.InputError, match=message):
        shop().solve(**arguments)


def test_a_method_of_another_package_runs_from_the_command_line(tmp_path):
    (tmp_path / "theirs.py").write_text(
        "import bilevel_models as bm\n"
        "class AtCap(bm.Method):\n"
        "    def solve(self, context):\n"
        "        context.offer({'price': context.data.price_cap})\n"
    )
    (tmp_path / "theirs-1.dist-info").mkdir()
    (tmp_path / "theirs-1.dist-info" / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    (tmp_path / "theirs-1.dist-info" / "entry_points.txt").write_text(
        "[bilevel_models.plugins]\nat_cap = theirs:AtCap\n"
    )
    small(0).save(tmp_path / "small.json")
    command = [sys.executable, "-m", "bilevel_models", "solve", tmp_path / "small.json", "--method", "at_cap", "--json"]
    record = json.loads(
        subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONPATH": str(tmp_path)}).stdout
    )
    assert (record["status"], record["settings"]["method"]) == ("feasible", "at_cap")
    assert record["objective"] == pytest.approx(small(0).evaluate({"price": small(0).data.price_cap}).optimistic)


def test_a_sweep_takes_plugins_and_solver_options(tmp_path):
    variants = {"guess": {"plugins": [Guess()]}, "seed": {"solver_options": {"random_seed": 1}, "start": {"price": 2}}}
    runs = bm.sweep(shop(), variants=variants, solver="highs", output=tmp_path / "runs.nc")
    assert runs.objective.values.ravel().tolist() == [10, 10]
    with pytest.raises(bm.InputError, match="overwrite one log file"):
        bm.sweep(shop(), log=tmp_path / "log")
