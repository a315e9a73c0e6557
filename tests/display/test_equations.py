"""Indexed equations must expand to the matrices, and stay text in each writing."""

import json
import re
import runpy
import shutil
import subprocess
import time
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import fromstring

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.expansion import entries, expanded, polynomial, stated_objective, stated_rows, times
from scipy import sparse

import bilevel_models as bm
from bilevel_models.cli import main
from bilevel_models.common.latex import escaped
from bilevel_models.core.round_off import without_round_off
from bilevel_models.display.equations import patterns
from bilevel_models.display.equations.showing import sheet_of
from bilevel_models.formulations import DSM, EPMP, TLOU, Aggregator, Retailer
from bilevel_models.instances import example

ROOT = Path(__file__).parents[2]
SENSES = {"<=": -1, "=": 0, ">=": 1}
HOSTILE = r"a_b%&#{}^~$\input{x}<script>|\"`--[é λ 中" + "\n\n"
PUBLISHED = {
    "epmp": lambda: EPMP.generate(1, jobs=5, slots=8, competitor=True),
    "tlou": lambda: TLOU.generate(seed=1, slots=6, capacity_choices=[0, 600, 1200]),
    "retailer": lambda: Retailer.generate(1, slots=24),
    "dsm": lambda: DSM.generate(seed=1, users=2, slots=12, price_step=3),
    "aggregator": lambda: Aggregator.generate(1, homes=2, slots=24),
}


@cache
def published(name):
    return PUBLISHED[name]()._build()


def random_model(seed):
    rng, m = np.random.default_rng(seed), bm.Model()
    t, j = (
        pd.Index(10 * np.arange(rng.integers(3, 7)), name="t"),
        pd.Index(list("abcd")[: rng.integers(1, 5)], name="j"),
    )
    g = pd.Index(["north", "south"], name="g")

    def numbers(*axes):
        pools = [[2.0], [0, 1.0], [-1.0, 0, 1], rng.normal(size=50)]
        axes = [axis for axis in axes if rng.random() < 0.8]
        return xr.DataArray(rng.choice(pools[rng.integers(4)], [len(axis) for axis in axes]), axes)

    def mask(*axes):
        kept = rng.random([len(axis) for axis in axes]) < rng.choice([0.6, 1, 1])
        kept.flat[0] = True
        return xr.DataArray(kept, axes)

    price, zone = m.leader.add_variables(0, 9, [t], "price"), m.leader.add_variables(coords=[g], name="zone")
    follower = m.add_follower("f")
    upper = xr.where(mask(j, t), 5 + abs(numbers(j, t)), np.inf)
    x = follower.add_variables(0, upper, name="x", mask=mask(j, t), integer=seed % 3 == 0).fillna(0)
    group = xr.DataArray(rng.integers(2, size=len(j)), [j], name="k")
    shapes = [
        lambda: x,
        lambda: x.shift(t=int(rng.choice([-2, -1, 1]))).fillna(0),
        lambda: x.roll(t=1),
        lambda: x.cumsum("t"),
        lambda: x.rolling(t=3).sum(),
        lambda: x.sum("t"),
        lambda: x.sum("j"),
        lambda: x.isel(t=0, drop=True),
        lambda: (numbers(j, t) * x).sum(),
        lambda: 1 * price,
        lambda: zone.isel(g=group) * 1,
        lambda: price * x,
    ]
    for k in range(6):
        first, second = (shapes[k]() * numbers(j, t) for k in rng.integers(len(shapes) - 1, size=2))
        left, level = first + second + x * 1e-3 + (k == 0) * shapes[-1](), follower if k % 2 else m.leader
        level.add_constraints(
            left, rng.choice(["<=", ">=", "="]), numbers(j, t), f"row{k}", mask=mask(j, t) & (x.vars >= 0).any("_term")
        )
    m.leader.add_constraints((x + price).groupby(group).sum() <= 4, name="grouped")
    m.leader.add_constraints(price.isel(t=slice(1, None)) >= -1, name="sliced")
    follower.minimize(((price + numbers(j, t)) * x).sum() + (seed % 2) * (x * x).sum())
    m.leader.maximize((numbers(j, t) * price * x).sum() + (price * price.roll(t=1)).sum() + zone.sum() + 3)
    return m


def assert_true(m):
    problem, sheet = without_round_off(m._stated()), sheet_of(m)
    columns, curves = entries(problem.variables), problem.leader.curves
    wanted, bounds, loads = stated_rows(problem.rows, problem.constraints, columns), {}, {}
    for section, objective in zip(sheet.sections, [problem.leader, *problem.followers.values()], strict=True):
        (_, (sense, aim)), *rows = (row for equation in section.equations for row in expanded(equation))
        for key, parts in rows:
            if key[0]:
                stated, side = wanted.pop(key)
                flip = 1 if SENSES[parts[1]] == side else -1
                shown = polynomial(times(flip, parts[0]) + times(-flip, parts[2]))
                assert (shown, flip * SENSES[parts[1]]) == (stated, side), key
            elif parts[1] == ":=":
                loads[next(iter(parts[0]))[0]] = parts[2]
            else:
                at = next(k for k, part in enumerate(parts) if isinstance(part, dict) and any(part))
                low = parts[0] if at else parts[2] if parts[1] == ">=" else {(): -np.inf}
                high = parts[at + 2] if parts[at + 1] == "<=" else {(): np.inf}
                ends = (0, 1) if "binary" in parts else (low.get((), 0), high.get((), 0))
                bounds[next(iter(parts[at]))[0]] = (*ends, parts[-1] in ("integer", "binary"))
        costs = [
            ([load] * power, objective.sign * number)
            for load, numbers in zip(loads, objective.curves.coefficients.T, strict=False)
            for power, number in enumerate(numbers)
        ]
        assert (sense, aim) == (objective.sense, polynomial(times(1, stated_objective(objective, columns)) + costs))
    assert not wanted
    assert bounds == {key: (problem.lower[k], problem.upper[k], problem.integer[k]) for k, key in columns.items()}
    for load, row, base in zip(loads.values(), curves.matrix.toarray(), curves.base, strict=True):
        assert load == polynomial([*(([columns[k]], number) for k, number in enumerate(row)), ([], base)])


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_model_expands_to_its_matrices(name):
    assert_true(published(name))


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(k, marks=pytest.mark.exhaustive) for k in range(6, 40))])
def test_a_random_model_expands_to_its_matrices(seed, monkeypatch):
    assert_true(m := random_model(seed))
    monkeypatch.setattr(patterns, "_MOST_POINTS", 0)
    monkeypatch.setattr(patterns, "_POINTS_AN_ENTRY", 0)
    assert_true(m)


def matrix_model(rows, columns, density):
    rng, m = np.random.default_rng(0), bm.Model()
    x, follower = m.leader.add_variables(0, 1, name="x"), m.add_follower("f")
    y = follower.add_variables(0, 1, [pd.RangeIndex(columns, name="k")], "y")
    follower.add_constraints(sparse.random_array((rows, columns), density=density, rng=rng).tocsr() @ y <= 1, name="a")
    follower.maximize(y.sum())
    m.leader.maximize(x)
    return m


def test_a_matrix_without_a_pattern_gets_a_general_coefficient(tmp_path):
    m = matrix_model(6, 7, 0.6)
    assert "sum(k in K) c1[r,k] * y[k] <= 1" in str(m)
    assert "sum(r in R) c1[k,r] * dual.a[r]" in str(m.reformulate())
    m.write_mibs(tmp_path / "m.mps")
    assert_true(bm.load(tmp_path / "m.mps").build())


def test_the_usual_patterns_read_as_they_were_written():
    m, t = bm.Model(), pd.RangeIndex(6, name="slot")
    x, y = (
        m.leader.add_variables(coords=[t], name="x"),
        m.leader.add_variables(coords=[pd.Index([0, 1], name="period")], name="y"),
    )
    period = xr.DataArray([0, 0, 0, 1, 1, 1], [t], name="period")
    written = {
        "x[t] - 0.9 * x[t-1] * [t >= 1] = 4 * [t = 0]   for t in T  (6)": x - 0.9 * x.shift(slot=1, fill_value=0)
        == 4 * (x.labels == 0),
        "x[t] <= x[t--1]": x <= x.roll(slot=1),
        "sum(t' in T: t' <= t) x[t'] <= 3": x.cumsum("slot") <= 3,
        "sum(t' in T: t-2 <= t' <= t) x[t'] >= 1": -x.rolling(slot=3).sum() <= -1,
        "x[t] <= y[period(t)]": x <= y.isel(period=period),
        "sum(t in T: period(t) = p) x[t] = 2": x.groupby(period).sum() == 2,
        "(1/3) * x[5] >= 1e-07": x.isel(slot=5) / 3 >= 1e-7,
    }
    for constraint in written.values():
        m.leader.add_constraints(constraint)
    m.leader.minimize((x * x - 2 * x).sum() - (y * y + y).sum() - 7)
    aim = "min sum(t in T) (x[t]^2 - 2 * x[t]) - sum(p in P) (y[p]^2 + y[p]) - 7"
    assert [text for text in (aim, *written) if text not in str(m)] == []
    assert r"\sum_{\substack{{t' \in \mathcal{T}} \\ {t - 2 \le t' \le t}}} x_{t'} \ge 1" in m.to_latex()
    assert r"\ge 1\cdot 10^{-7}" in m.to_latex()
    assert_true(m)


def market():
    """The leader bids, and earns the price: a product that only the conditions together cancel."""
    m, t = bm.Model(), pd.RangeIndex(3, name="hour")
    bid, operator = m.leader.add_variables(0, 50, [t], "bid"), m.add_follower("operator")
    own, other = operator.add_variables(0, 6, [t], "own"), operator.add_variables(0, 20, [t], "other")
    operator.add_constraints(own + other == xr.DataArray([4, 9, 12], [t]), name="balance")
    operator.minimize((bid * own + 30 * other).sum())
    m.leader.maximize(((operator.dual("balance", "price") - 10) * own).sum())
    return m


@pytest.mark.parametrize("make", [market, lambda: published("epmp"), lambda: published("tlou")])
def test_the_optimality_conditions_are_those_of_the_lagrangian_and_hold_at_the_optimum(make):
    r = make().reformulate()
    problem, result, sections = r._problem, r.solve("highs"), {s.title: s.equations for s in sheet_of(r).sections}
    columns, (objective,) = entries(problem.variables), problem.followers.values()
    shown = {title: dict(row for one in equations for row in expanded(one)) for title, equations in sections.items()}

    rows = stated_rows(problem.rows, problem.constraints, columns)
    own_rows = [key for row, key in entries(problem.constraints).items() if problem.row_owner[row] == 0]
    slacks = {key: polynomial(times(rows[key][1] or 1, rows[key][0])) for key in own_rows}
    own = {key: k for k, key in columns.items() if problem.column_owner[k] == 0}
    for key, k in own.items():
        for end, side, bound in (("lower", 1, problem.lower[k]), ("upper", -1, problem.upper[k])):
            if np.isfinite(bound):
                slacks[f"{key[0]}.{end}", *key[1:]] = polynomial([([key], side), ([], -side * bound)])
    lagrangian = times(objective.sign, stated_objective(objective, columns))
    for key, slack in slacks.items():
        lagrangian += [((*factors, (f"dual({key[0]})", *key[1:])), -number) for factors, number in slack.items()]
    slopes = {
        key: polynomial(([f for f in factors if f != key], v) for factors, v in lagrangian if key in factors)
        for key in own
    }
    assert {key: parts[0] for key, parts in shown["Stationarity"].items()} == slopes
    pairs = shown["Feasibility and complementarity"].items()
    found = {key: p[4] if "perp" in p else polynomial(times(1, p[0]) + times(-1, p[2])) for key, p in pairs}
    assert found == slacks

    def value(name, *labels):
        array = result.duals[name[5:-1]] if name.startswith("dual(") else result.solution[name]
        return float(array.loc[tuple(labels)])

    _, (_, aim) = next(expanded(sections["Leader"][0]))
    assert max(map(len, aim)) == 1
    assert sum(v * np.prod([value(*f) for f in factors]) for factors, v in aim.items()) == pytest.approx(
        result.objective
    )


def test_additions_are_shown_with_the_binaries_that_they_use():
    r = market().reformulate()
    spare = r.add_variables(0, 2, name="spare", integer=True)
    r.add_constraints(r.active("own.upper").sum() <= spare, name="mine")
    r.bound_dual("balance", -5, 30, valid=True)
    r.bound_slack("other.upper", 19, valid=True)
    wanted = [
        "sum(t in T) active.own.upper[t] <= spare",
        "active.own.upper[t] = 1 => 6 - own[t] = 0",
        "0 <= spare <= 2,  spare integer",
        "-5 <= dual.balance[t] <= 30",
        "20 - other[t] <= 19",
        "price[t] = dual.balance[t]",
        "Not declared valid: mine.",
    ]
    assert [text for text in wanted if text not in str(r)] == []


def rivals(count):
    m = bm.Model()
    tax, followers = m.leader.add_variables(0, 18, name="tax"), [m.add_follower(f"f{k}") for k in range(count)]
    sold = [follower.add_variables(0, 20, name=f"q{k}") for k, follower in enumerate(followers)]
    for follower, own, other in zip(followers, sold, sold[::-1], strict=True):
        follower.maximize((18 - tax - own - other) * own)
    m.leader.maximize(tax * sum(sold))
    return m


@pytest.mark.parametrize("name", ["retailer", "dsm", "aggregator", "rivals"])
def test_no_kkt_conditions_are_claimed_where_they_are_not_what_is_solved(name):
    text = str((rivals(2) if name == "rivals" else published(name)).reformulate())
    condition = {"retailer": "<= value.homes", "dsm": "<= value.users", "rivals": ">= value.f1"}.get(
        name, "savings_limit"
    )
    assert (condition in text, "dual." in text, "Stationarity" in text) == (True, False, False)


def test_print_is_short_and_quick_for_large_models():
    for m in (rivals(30), matrix_model(100_000, 5_000, 6e-4)):
        start = time.process_time()
        text = str(m)
        assert (len(text) < 3000, time.process_time() - start < 3) == (True, True)
    assert "(100,000)" in text
    crowd = rivals(30)
    assert ("And 27 more followers" in str(crowd), "(terms of 18 more families)" in str(crowd)) == (True, True)
    assert "Follower f29" in crowd.to_latex()


def test_an_unfinished_model_prints_what_it_lacks():
    m = bm.Model()
    m.leader.add_variables(name="x")
    assert "'leader' has no objective" in str(m)
    with pytest.raises(bm.ModelError, match="no objective"):
        m.to_latex()


def hostile():
    m, labels = bm.Model(), pd.Index([HOSTILE[:20], HOSTILE[20:]], name=HOSTILE[::-1])
    follower = m.add_follower(HOSTILE)
    xs = [follower.add_variables(0, 1, [labels], f"{HOSTILE[:30]}{k}{'W' * 40}") for k in range(4)]
    follower.add_constraints(sum(x.isel({labels.name: k % 2}, drop=True) for k, x in enumerate(xs)) <= 1, name=HOSTILE)
    follower.maximize(sum(xs).sum())
    m.leader.maximize(m.leader.add_variables(0, 1, name="]\\end{document}"))
    return m


def test_names_stay_text():
    m = hostile()
    latex, page = m.reformulate().to_latex(), m._repr_html_()
    assert latex.isascii() and r"\input" not in latex and r"\end{document}" not in latex
    assert escaped("é_%\\中") == r"\'{e}\_\%\textbackslash{}{[}U+4E2D{]}"
    tags = {element.tag for element in fromstring(page).iter()}
    assert "max `]\\end{document}`" in str(m)
    assert "script" not in tags and {"math", "munder", "msub"} <= tags
    assert len({one for one in re.findall(r"…W+(?:#\d)?", str(m)) if len(one) > 12}) == 4


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_and_stays_on_the_page(tmp_path):
    models = [*map(published, PUBLISHED), hostile(), market(), rivals(30), random_model(1)]
    body = "".join(m.to_latex() for m in models) + "".join(m.reformulate().to_latex() for m in models[:-1])
    (tmp_path / "all.tex").write_text(
        market().to_latex(document=True).replace(r"\end{document}", body + r"\end{document}")
    )
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=batchmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=60, check=False)
    log = (tmp_path / "all.log").read_text("latin-1")
    assert (done.returncode, re.findall(r"^(?:!|Overfull \\hbox|Missing character).*", log, re.MULTILINE)) == (0, [])


def test_export_writes_either_document(tmp_path, capsys):
    out, model = tmp_path / "out.tex", bm.load(example("epmp"))
    command = ["export", str(example("epmp")), "-o", str(out)]
    assert main([*command, "--formulation", "paper", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["formulation"] == "paper"
    assert out.read_text() == model.reformulate("paper").to_latex(document=True)
    assert main([*command, "--bilevel"]) == 0
    assert out.read_text() == model.to_latex(document=True)
    assert main([*command, "--relaxation"]) != 0


def test_the_manual_gets_the_equations_of_each_model():
    fill = runpy.run_path(str(ROOT / ".ci" / "equations_hook.py"))["on_page_content"]
    pages = {name: (ROOT / "docs" / f"{name}.md").read_text("utf-8") for name in PUBLISHED}
    assert all(f"<!-- equations: {name}" in page for name, page in pages.items())
    filled = fill(pages["epmp"])
    assert "Stationarity" in filled and "<math" in filled
