"""Several instances, variants, and the tables and profiles made of them."""

import csv
import json
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xarray as xr
from helpers.clusters import stored_count

import bilevel_models as bm
from bilevel_models.cli import main
from bilevel_models.common import interrupts, overtime
from bilevel_models.experiments.sweeps import measures, runner
from bilevel_models.experiments.sweeps.contest import Contest
from bilevel_models.experiments.sweeps.fingerprint import digest
from bilevel_models.experiments.sweeps.profile import draw_profile
from bilevel_models.formulations import EPMP

QUICK = {"solver": "highs", "worst_case_time_limit": 0}
FLAGS = ("--solver", "highs", "--worst-case-time-limit", "0")
VERSION_1 = Path(__file__).parents[1] / "data" / "sweep_v1.nc"


def shop(worth=(2, 5, 7)):
    """Each home buys one unit up to its worth, so the best price is 5 and earns 10."""
    m, worth = bm.Model(), xr.DataArray(list(worth), {"home": list("abc")})
    price, homes = m.leader.add_variables(0, 10, name="price"), m.add_follower("homes")
    use = homes.add_variables(0, 1, coords=worth.coords, name="use")
    homes.maximize(((worth - price) * use).sum())
    m.leader.maximize((price * use).sum())
    return m


def capped(cap, valid=False):
    return lambda r: r.add_constraints(r.variable("price") <= cap, name="cap", valid=valid)


def rows_of(path):
    with open(path, newline="") as file:
        return {row["instance"]: row for row in csv.DictReader(file)}


def known_sweep(limit=15, count=1):
    """Four instances, of which `a` solves three and `b` two."""
    columns = {
        "status": [["optimal"] * 2, ["optimal"] * 2, ["optimal", "feasible"], ["no_solution", "failed"]],
        "stop_reason": [["gap_closed"] * 2] * 2 + [["gap_closed", "time_limit"], ["time_limit", ""]],
        "seconds": [[1, 3], [7, 1], [3, 15.2], [15.1, np.nan]],
        "nodes": [[0, 800], [300, 0], [5, 9], [9, np.nan]],
        "objective": [[10, 10], [2e8, 2e8], [-4, -2], [np.nan] * 2],
        "best_known": [[10, 10], [2e8, 2e8], [-4, -4], [np.nan] * 2],
        "root_bound": [[9.7, 10], [2e8, 2e8], [-4.6, -4], [0, np.nan]],
    }
    arrays = {name: (("instance", "variant"), values * count) for name, values in columns.items()}
    names = [f"{name}{' ' * bool(copy)}{copy or ''}" for copy in range(count) for name in ("p_1", "50% & $", "=r", "s")]
    data = xr.Dataset(arrays, {"instance": names, "variant": ["a", "b_#"]})
    return data.assign(bound=data.objective).assign_attrs(settings=json.dumps({"time_limit": limit}))


def test_the_primal_integral_by_hand():
    history = {"seconds": [1, 2, 4, 5, 9], "objective": [None, -3, 5, 8, 8]}
    # No point for 2 s, the wrong sign for 2 s, then gaps of a half for 1 s and of a fifth to the end.
    assert measures.primal_integral(history, 10, 10) == pytest.approx(2 + 2 + 0.5 + 5 * 0.2)
    assert measures.primal_integral(history, 10, 4.5) == pytest.approx(4.25)
    assert measures.primal_integral({"seconds": [2, 3], "objective": [4, 0]}, 0, 9) == 3
    assert measures.first_point_seconds(history) == 2


def test_counts_and_means_by_hand_in_each_format(tmp_path):
    for kind in ("csv", "xlsx", "md"):
        text = bm.tabulate_sweep(known_sweep(), tmp_path / f"t.{kind}")
    rows = rows_of(tmp_path / "t.csv")
    assert [rows["solved, of 4"][f"{name}: seconds"] for name in ("a", "b_#")] == ["3", "2"]
    assert [rows[name]["b_#: seconds"] for name in ("p_1", "'=r", "s")] == ["3.0", "limit", "failed"]
    expected = {
        "a: seconds": (2 * 8 * 4 * 16) ** 0.25 - 1,
        "b_#: seconds": (4 * 2 * 16 * 16) ** 0.25 - 1,
        "a: nodes": math.sqrt(100 * 400) - 100,
        "b_#: nodes": math.sqrt(900 * 100) - 100,
        "a: root gap (%)": (4 * 1 * 16) ** (1 / 3) - 1,
    }
    assert {key: float(rows["shifted geom. mean"][key]) for key in expected} == pytest.approx(expected)
    assert (rows["shift"]["a: seconds"], rows["shift"]["a: nodes"]) == ("1", "100")
    heads, *lines = openpyxl.load_workbook(tmp_path / "t.xlsx")["table"].values
    assert lines[2][0] == "=r" and lines[-2][heads.index("a: nodes")] == pytest.approx(100)
    assert "| shifted geom. mean |  | 4.66 | 100 | 3.00 | 5.73 | 200 | 0.00 |" in (tmp_path / "t.md").read_text()
    assert "time limit, 15 s" in text and "longest time of any run, 15.2 s" in bm.tabulate_sweep(known_sweep(None))


def test_the_profile_by_hand_and_a_stopped_sweep():
    def steps(data):
        lines = draw_profile(Contest(data)).axes[0].lines
        return [line.get_xydata()[:-1].tolist() for line in lines]

    data = known_sweep()
    assert steps(data) == [[[1, 0.5], [7, 0.75]], [[1, 0.25], [3, 0.5]]]
    data["status"] = data.status.astype(object)
    data.status[2:, 1] = "not_run"
    assert steps(data) == [[[1, 0.5], [7, 1]], [[1, 0.5], [3, 1]]]
    assert "solved, of 2" in bm.tabulate_sweep(data)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no LaTeX")
def test_the_latex_compiles_and_a_long_table_fits_its_pages(tmp_path):
    bm.tabulate_sweep(known_sweep(count=20), tmp_path / "long.tex")
    bm.tabulate_sweep(known_sweep().sel(variant="a"), tmp_path / "one.tex")
    page = r"\documentclass{article}\usepackage{graphicx}\begin{document}\input{long}\input{one}\end{document}"
    (tmp_path / "page.tex").write_text(page)
    ran = subprocess.run(["pdflatex", "-halt-on-error", "page"], cwd=tmp_path, capture_output=True, text=True, input="")
    assert ran.returncode == 0 and "too large" not in ran.stdout and "Overfull" not in ran.stdout
    assert (tmp_path / "long.tex").read_text().count(r"$2 \cdot 10^{8}$") == 20


def test_models_and_variants_against_known_optima(tmp_path):
    def slow(r):
        time.sleep(0.3)

    variants = {
        "plain": None,
        "slow": {"add": slow, "encoding": "sos1", "solver": "scip"},
        "low": capped(3),
        "broken": lambda r: sys.exit("no"),
    }
    models = {"first": shop(), "second": shop((1, 1, 9)), "empty": bm.Model()}
    data = bm.sweep(models, variants=variants, time_limit=100, output=tmp_path / "s.nc", **QUICK)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "s.nc"), data)
    assert data.status.values.tolist() == [["optimal", "optimal", "feasible", "failed"]] * 2 + [["failed"] * 4]
    good = data.isel(instance=[0, 1])
    np.testing.assert_allclose(good.objective, [[10, 10, 6, np.nan], [9, 9, 3, np.nan]])
    np.testing.assert_allclose(good.best_known, [[10] * 4, [9] * 4])
    first = data.sel(instance="first")
    assert first.solver_used.values.tolist() == ["highs", "scip", "highs", ""]
    assert "SystemExit: no (test_sweep_tables.py, line" in first.error.values[3]
    assert 0.3 <= first.first_point_seconds[1] <= first.primal_integral[1] <= first.seconds[1]
    # 6 falls short of 10 by two fifths, up to the time limit.
    assert 40 <= first.primal_integral[2] <= 40 + first.seconds[2]
    r = shop().reformulate()
    assert first.root_bound[0] == pytest.approx(r.root_bound())
    capped(3)(r)
    assert first.root_bound[2] == pytest.approx(r.root_bound()) and first.root_bound[2] < first.root_bound[0]
    bm.tabulate_sweep(tmp_path / "s.nc", tmp_path / "t.csv", columns=["seconds", "primal_integral"])
    rows = rows_of(tmp_path / "t.csv")
    assert rows["first"]["low: seconds"] == "unproven"
    assert float(rows["shifted geom. mean"]["broken: integral"]) == pytest.approx(100)


def test_a_root_bound_that_never_ends_is_left_and_is_off_the_clock(monkeypatch):
    def endless(r):
        while True:
            overtime.check()
            time.sleep(0.01)

    monkeypatch.setattr(bm.Reformulation, "root_bound", endless)
    started = time.perf_counter()
    data = bm.sweep(shop(), time_limit=1, **QUICK)
    assert (data.status.dims, data.objective) == ((), pytest.approx(10)) and data.root_bound.isnull()
    assert 1 <= time.perf_counter() - started - data.seconds < 5


def test_a_variant_with_a_margin_has_its_own_best():
    data = bm.sweep(shop(), variants={"plain": None, "careful": {"margin": 1}}, **QUICK)
    np.testing.assert_allclose([data.objective, data.best_known], [[10, 8], [10, 8]], rtol=1e-5)
    assert data.root_bound.isnull().values.tolist() == [False, True]


def test_a_formulation_takes_changes():
    model = EPMP.generate(0, jobs=2, slots=4)
    found = bm.sweep([model], {"peak_weight": [7]}, **QUICK).objective.sel(instance="epmp 0", peak_weight=7)
    assert found == pytest.approx(EPMP(model.to_dict() | {"peak_weight": 7}).solve("highs").objective)


def test_models_and_closures_go_to_the_workers_of_a_scheduler(cluster):
    def cut(r):
        r.add_constraints(r.variable("price") <= cap)

    cap = 3
    data = bm.sweep([shop()], variants={"plain": None, "low": cut}, scheduler=cluster.address, **QUICK)
    np.testing.assert_allclose(data.objective, [[10, 6]])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    EPMP.generate(0, jobs=2, slots=4).save("day.json")
    Path("my_cuts.py").write_text(
        "def cap(r, at=1000):\n    r.add_constraints(r.variable('price') <= at, valid=True)\n"
    )
    yield tmp_path
    sys.modules.pop("my_cuts", None)


def test_files_patterns_and_a_file_of_cuts_on_a_worker(bilevel, folder):
    Path("torn.json").write_text("{")
    variants = ["plain", "cut=my_cuts.py:cap", 'free={"add": "my_cuts:cap:at=0", "formulation": "paper"}']
    flags = [*(word for variant in variants for word in ("--variant", variant)), *FLAGS, "--workers", 1]
    status, record = bilevel("sweep", "*.json", "epmp-2x4-c*", *flags, "--table", "t.csv", "--profile", "p.svg")
    assert (status, record["file"], record["counts"]["failed"]) == (0, None, 3)
    assert record["axes"] == {"instance": ["day", "torn", "epmp-2x4-caps"], "variant": ["plain", "cut", "free"]}
    plain, cut, free = (cell["objective"] for cell in record["cells"][:3])
    assert plain == pytest.approx(cut) == bm.load("day.json").solve("highs").objective and free < plain
    assert rows_of("t.csv")["solved, of 3"]["cut: seconds"] == "2" and "of 3 instances" in Path("p.svg").read_text()
    assert not list(folder.glob("*.checkpoint")) and str(folder) not in sys.path


def test_a_changed_variant_or_model_does_not_resume(tmp_path, monkeypatch):
    def swept(model, cap):
        return bm.sweep([model], variants={"a": capped(cap), "b": None}, table=tmp_path / "t.md", **QUICK)

    def stopping(instance, settings):
        with interrupts.caught() as stop:
            return solve_cell(instance, settings) if "add" in settings else stop.set()

    solve_cell = runner.solve_cell
    with monkeypatch.context() as patch:
        patch.setattr(runner, "solve_cell", stopping)
        assert swept(shop(), 3).status.values.tolist() == [["feasible", "not_run"]]
    assert stored_count(tmp_path / "t.md.checkpoint") == 1
    for model, cap in ((shop(), 4), (shop((2, 5, 8)), 3)):
        with pytest.raises(bm.InputError, match="inputs have changed"):
            swept(model, cap)
    data = swept(shop(), 3)
    assert (data.resumed, os.listdir(tmp_path)) == (1, ["t.md"])
    np.testing.assert_allclose(data.objective, [[6, 10]])


def test_a_digest_follows_helpers_constants_and_classes_but_not_comments():
    source = (
        "import numpy as np\nCAP = np.array([3])\n"
        "class Rule:\n    factor = 2\n    def of(self, r): return self.factor * CAP + 1\n"
        "def helper(r): return helper(r) if r in {'x', 'y'} else Rule().of(r)\n"
        "def cut(r, depth=5): return [helper(r) for _ in range(depth)]\n"
    )

    def digest_of(text):
        scope = {"__name__": "mine"}
        exec(compile(text, "mine.py", "exec"), scope)
        return digest(scope["cut"])

    assert digest_of(source) == digest_of(f"# a comment\n{source}")
    changes = [("[3]", "[4]"), ("= 2", "= 3"), ("+ 1", "- 1"), ("'y'", "'z'"), ("=5", "=6")]
    assert len({digest_of(source), *(digest_of(source.replace(*change)) for change in changes)}) == 6


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "say where the outcome goes"),
        ("none-* -o s.nc", "no file matches"),
        ("--table t.doc", "a table is saved as"),
        ("--table no/t.tex", "does not exist"),
        ("--table t.md --columns node", "did you mean 'nodes'"),
        ("--table t.md --checkpoint t.md", "the table would overwrite the checkpoint"),
        ("day.xlsx --table day.xlsx", "the table would overwrite the instance"),
        ("--profile p.png", "two or more"),
        ("--profile p.png --plot p.png", "the plot would overwrite the profile"),
        ("-o s.nc --variant a --variant a", "two variants have the name 'a'"),
        ("-o s.nc --variant my_cuts:cap", "starts with its name"),
        ("-o s.nc --variant a=paper", "variant 'a': expected a function"),
        ("-o s.nc --variant a=my_cuts:cpa", "did you mean 'cap'"),
        ("-o s.nc --variant a=my_cuts:cap:to=1", "unexpected keyword argument 'to'"),
        ("-o s.nc --variant a=my_cuts:cap --pessimistic", "does not go with pessimistic"),
        ("-o s.nc --variant a={gap:1}", "not valid JSON"),
        ('-o s.nc --variant a={"gap":2}', "variant 'a': the gap is a share"),
        ('-o s.nc --variant a={"encodign":"sos1"}', "did you mean 'encoding'"),
        ('-o s.nc --variant a={"formulation":"papre"}', "variant 'a': unknown formulation"),
        ('-o s.nc --variant a={"workers":2}', "holds for the whole sweep"),
        ('-o s.nc --variant a={"solver":"scip"} --solver highs,scip', "also an axis"),
    ],
)
def test_bad_input_is_refused_before_any_solve(bilevel, folder, monkeypatch, flags, message):
    monkeypatch.setattr(runner, "_solve_rest", None)
    status, record = bilevel("sweep", "day.json", *flags.split())
    assert status == 2 and message in record["error"]


def test_a_sweep_of_format_version_1_opens_plots_and_tabulates(folder, capfd):
    assert len(bm.plot_sweep(VERSION_1).axes) == 2
    assert main(["sweep", str(VERSION_1), "--table", "t.csv", "--profile", "p.pdf"]) == 0
    assert "Wrote t.csv, p.pdf: 4 optimal" in capfd.readouterr().out
    with open("t.csv") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["scip: seconds"]) for row in rows[:2]] == xr.load_dataset(VERSION_1).seconds[:, 1].values.tolist()
    assert main(["sweep", str(VERSION_1), "--table", "t.csv", "--solver", "scip"]) == 2


def test_a_comparison_prints_and_saves_its_summary(bilevel, folder):
    comparison = bm.compare(shop(), {"low_3": lambda problem, rng, budget: [3]}, runs=1, solver="highs")
    assert str(comparison).splitlines()[-1].split()[:6] == ["low_3", "1", "100", "6", "6", "6"]
    comparison.save("c.tex")
    assert r"low\_3 & $1$ & $100$ & $6$" in Path("c.tex").read_text() and "$40.000$" in Path("c.tex").read_text()
    _, record = bilevel("compare", "day.json", "--runs", 1, "--budget", 30, "--solver", "highs", "--table", "c.csv")
    with open("c.csv") as file:
        (row,) = csv.DictReader(file)
    assert float(row["gap to optimum (%): mean"]) == pytest.approx(100 * record["heuristics"]["de"]["mean_gap"])
