import gzip
import importlib
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
import xarray as xr

import bilevel_models as bm
from bilevel_models import formulations
from bilevel_models.cli import main
from bilevel_models.formulations.aggregator.certificate import Baseline, certify, supply_costs
from bilevel_models.formulations.epmp import study as epmp_study
from bilevel_models.instances import example, library
from bilevel_models.instances.library import shelf

ROOT = Path(__file__).parents[2]
# Add a line for each new entry. Never change or remove one: people cite these names.
DIGESTS = json.loads((ROOT / "tests" / "data" / "library_digests.json").read_text())
EPMP, TLOU, RETAILER, DSM = "epmp-2x4-narrow", "tlou-1x6-level", "retailer-1x12-plain", "dsm-1x8-coarse"
AGGREGATOR = "aggregator-1x24-plain"


@pytest.fixture(scope="module")
def everything():
    return library.entries()


def sampled(names):
    """The default run takes every seventh, and none of the aggregator's at the paper's sizes."""
    for at, name in enumerate(names):
        is_left_out = at % 7 or name.endswith("x96-fitted")
        yield pytest.param(name, marks=[pytest.mark.exhaustive] if is_left_out else [])


def against_stored_baseline(entry):
    """Solving phase 1 again would take minutes."""
    data, solution = entry.load().data, entry.solution
    spent = sum(supply_costs(data, solution.total_load_before.values))
    before = Baseline(solution.bought_before.values, solution.cost_before.values, spent, sales=0)
    return certify(data, before, solution, entry.objective)[0]


@pytest.mark.parametrize("name", list(sampled(shelf.names())))
def test_a_stored_solution_is_certified_again(name):
    entry = library.entry(name)
    certificate = against_stored_baseline(entry) if len(entry.instance.get("homes", ())) > 100 else entry.certify()
    assert certificate.failures == ()
    assert certificate.objective == pytest.approx(entry.objective, rel=1e-9)

    sign = {"min": 1, "max": -1}[entry.sense]
    assert entry.sense == ("min" if "incentive" in entry.solution or "flatten" in entry.instance.values() else "max")
    assert entry.gap == pytest.approx(sign * (entry.objective - entry.bound) / abs(entry.objective), abs=1e-15)
    assert entry.gap >= 0
    if "begins" in entry.solution:  # `evaluate` reads `start`, where the certificate reads `begins`
        assert (entry.solution.begins.fillna(0).argmax("slot") == entry.solution.start).all()


def test_no_entry_claims_more_than_its_runs_proved(everything):
    for entry in everything:
        sign, rounding = {"min": 1, "max": -1}[entry.sense], 1e-6 * abs(entry.objective)
        bounds = [sign * run["bound"] for run in entry.runs if run["bound"] is not None]
        assert sign * entry.bound <= max(bounds) <= sign * entry.objective + rounding, entry.name
        if entry.status == "feasible":
            assert (entry.tolerance, entry.proved_by, entry.confirmed_by) == (None, None, []), entry.name
            continue
        assert entry.gap <= entry.tolerance <= {"dsm": 1e-3, "aggregator": 3e-4}.get(entry.model, 1e-6), entry.name
        closed = [run for run in entry.runs if run["status"] == "optimal" and run["gap"] <= entry.tolerance]
        solver_of, proofs = {run["route"]: run["solver"] for run in closed}, [entry.proved_by, *entry.confirmed_by]
        assert len({solver_of[route] for route in proofs}) == len(proofs), entry.name


def test_every_name_keeps_its_data(everything):
    assert {entry.name: shelf.digest_of(entry.instance)[:16] for entry in everything} == DIGESTS
    assert len(set(DIGESTS.values())) == len(DIGESTS)


def test_it_covers_every_model_and_stays_small(everything):
    assert sum("seed" in entry.recipe for entry in everything) >= 100
    for model in ("epmp", "tlou", "retailer", "dsm", "aggregator"):
        assert sum(entry.model == model and bool(entry.confirmed_by) for entry in everything) >= 5
    assert sum(path.stat().st_size for path in shelf.FOLDER.iterdir()) < 8.5e6  # so that the wheel stays under 10 MB


def test_names_give_the_size(everything):
    tables = {"epmp": "jobs", "tlou": "aggregators", "retailer": "groups", "dsm": "users", "aggregator": "homes"}
    for entry in everything:
        followers = entry.instance.get(tables[entry.model], [entry.instance])
        slots = entry.instance.get("slots") or len(followers[0]["demand"])
        assert entry.name.startswith(f"{entry.instance['model']}-{len(followers)}x{slots}-")


def test_the_fitted_entries_are_the_instances_of_the_epmp_study(everything):
    fitted = {entry.name: entry for entry in everything if entry.name.startswith("epmp-30x24-fitted-")}
    assert len(fitted) == 200
    case = epmp_study._case(1.0, "competition", 800, seed=7, jobs=30)
    assert fitted["epmp-30x24-fitted-contest-800-7"].instance == case.make().to_dict()


def test_the_papers_retailer_is_the_shipped_example():
    entry = library.entry("retailer-1x96-base")
    assert bm.load(entry.name).to_dict() == bm.load(example("retailer_base")).to_dict()
    assert entry.objective == pytest.approx(1838.347, abs=1e-3)


def damaged(entry, **arrays):
    values = entry._arrays["solution"] | {name: array.values.tolist() for name, array in arrays.items()}
    return replace(entry, _arrays=entry._arrays | {"solution": values})


@pytest.mark.parametrize(
    ("name", "variable", "factor", "failure"),
    [
        (EPMP, "use", 0.99, "constraint demand"),
        (TLOU, "price_low", 0.5, "objective is"),
        (RETAILER, "price", 0.999, "constraint average"),
        (DSM, "begins", 0, "constraint once"),
        (AGGREGATOR, "bought", 0.99, "uses more energy than it gets"),
    ],
)
def test_a_damaged_solution_fails(name, variable, factor, failure):
    entry = library.entry(name)
    failures = damaged(entry, **{variable: factor * entry.solution[variable]}).certify().failures
    assert failure in " ".join(failures)


def test_a_reply_that_is_feasible_but_not_optimal_fails():
    entry = library.entry(DSM)
    # Flattening ignores the prices, so nothing else is wrong with this point.
    price = entry.solution.price + xr.DataArray([-0.01, 0, 0.01, 0.02], dims="block")
    (failure,) = damaged(entry, price=price).certify().failures
    assert "is not optimal" in failure


def test_a_flattering_objective_fails():
    entry = library.entry(RETAILER)
    (failure,) = replace(entry, objective=entry.objective * (1 + 1e-5)).certify().failures
    assert "objective is" in failure


@pytest.mark.parametrize(
    ("damage", "complaint"),
    [
        (lambda record: record["instance"].update(peak_weight=1), "not the data that was solved"),
        (lambda record: record.update(name="epmp-2x4-caps"), "not the data that was solved"),
        (lambda record: record.update(format_version=2), "upgrade"),
        (lambda record: record.pop("bound"), "damaged"),
    ],
)
def test_an_altered_file_is_refused(tmp_path, damage, complaint):
    record = json.loads(gzip.decompress((shelf.FOLDER / f"{EPMP}.json.gz").read_bytes()))
    damage(record)
    (tmp_path / f"{EPMP}.json.gz").write_bytes(gzip.compress(json.dumps(record).encode()))
    with pytest.raises(bm.InputError, match=complaint):
        shelf.read(EPMP, tmp_path)


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / f"{EPMP}.json.gz").write_bytes((shelf.FOLDER / f"{EPMP}.json.gz").read_bytes()[:200])
    with pytest.raises(bm.InputError, match="damaged"):
        shelf.read(EPMP, tmp_path)


def test_changing_an_entry_leaves_the_library_alone():
    library.entry(EPMP).instance["peak_weight"] = 1
    assert bm.load(EPMP, {"peak_weight": 2}).data.peak_weight == 2
    assert formulations.EPMP(EPMP).data.peak_weight == 600


def test_listing_needs_no_numerical_library():
    code = "import sys; from bilevel_models.cli import main; main(['library', '--model', 'tlou']); "
    code += "sys.exit('numpy' in sys.modules)"
    listed = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True)
    assert listed.stdout.index(TLOU) < listed.stdout.index("tlou-1x12-level")


def test_the_list_is_filtered(bilevel, everything):
    status, listed = bilevel("library", "--model", "epmp", "--status", "feasible")
    still_open = [entry.summary() for entry in everything if (entry.model, entry.status) == ("epmp", "feasible")]
    assert (status, listed["entries"]) == (0, still_open)
    assert still_open


def test_an_entry_is_shown_with_its_tolerance_and_its_proofs(capfd):
    assert main(["library", RETAILER]) == 0
    shown = capfd.readouterr().out
    assert all(part in shown for part in ("optimal within a gap of 1e-06", "brute force", "slots=12"))


@pytest.mark.parametrize("name", [EPMP, "tlou-2x8-choice", "retailer-2x12-few", DSM])
def test_the_written_solution_is_a_candidate_for_the_written_instance(bilevel, tmp_path, name):
    instance, solution = tmp_path / "instance.json", tmp_path / "solution.json"
    _, entry = bilevel("library", name, "-o", instance, "--solution", solution)
    assert json.loads(instance.read_text()) == library.entry(name).instance
    status, score = bilevel("evaluate", instance, solution)
    assert (status, score["bilevel_feasible"]) == (0, True)
    assert score["optimistic"] == pytest.approx(entry["objective"], rel=1e-6)


def test_commands_take_a_name(bilevel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    optimum = library.entry(EPMP).objective
    assert bilevel("solve", EPMP, "-o", "result.json")[1]["objective"] == pytest.approx(optimum)
    assert bilevel("evaluate", EPMP, "result.json")[1]["optimistic"] == pytest.approx(optimum)
    assert bilevel("explain", EPMP)[1]["root_bound"] >= optimum - 1e-6
    assert bilevel("export", EPMP, "-o", "milp.lp")[0] == 0
    _, swept = bilevel("sweep", EPMP, "--set", "peak_weight=600,0", "-o", "grid.nc")
    assert swept["cells"][0]["objective"] == pytest.approx(optimum)


def test_a_file_of_the_same_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(example("tlou"), EPMP)
    assert (bm.load(EPMP).name, library.entry(EPMP).load().name) == ("tlou", "epmp")


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("solve epmp-2x4-narow", f"did you mean '{EPMP}'?"),
        ("solve EPMP_2x4_narrow", f"did you mean '{EPMP}'?"),
        (f"solve {EPMP}.json", f"did you mean '{EPMP}'?"),
        ("solve epmp-2x4", f"did you mean 'epmp-2x4-caps' or '{EPMP}'?"),
        ("solve epmp-30x24-fitted", "or one of 192 more?"),
        ("solve epmp", "`bilevel library --model epmp`"),
        ("solve mine", "mine: No such file"),
        (f"solve folder/{EPMP}", "cannot be read"),
        ("library tlou-1x6-levl", f"did you mean '{TLOU}'?"),
        ("library --model retail", "did you mean 'retailer'?"),
        ("library --status proved", "choose from: optimal, feasible"),
        ("library -o a.json", "give its NAME"),
        (f"library {EPMP} --model epmp", "do not go with a NAME"),
        (f"library {EPMP} -o a.json --solution a.json", "different names"),
        (f"library {EPMP} -o a.json --solution a.csv", "written as .json"),
        (f"library {EPMP} -o a.json --solution absent/b.json", "does not exist"),
    ],
)
def test_bad_input_is_explained_and_writes_nothing(bilevel, tmp_path, monkeypatch, command, complaint):
    monkeypatch.chdir(tmp_path)
    status, reply = bilevel(*command.split())
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert complaint in reply["error"]


@pytest.fixture
def builder(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("library")


def test_the_builder_plans_what_is_stored(builder):
    assert sorted(plan.name for plan in builder.planned()) == sorted(DIGESTS)


def test_the_builder_makes_an_entry_and_resumes(builder, tmp_path):
    arguments = [EPMP, "--folder", str(tmp_path), "--routes", "highs*"]
    assert builder.main(arguments) == 0
    assert shelf.read(EPMP, tmp_path).confirmed_by == []
    assert builder.main([*arguments, "brute force"]) == 0
    built = shelf.read(EPMP, tmp_path)
    assert [run["route"] for run in built.runs] == [built.proved_by, *built.confirmed_by]
    assert (built.confirmed_by, built.digest[:16]) == (["brute force"], DIGESTS[EPMP])


@pytest.mark.parametrize("name", [EPMP, DSM])
def test_the_builder_keeps_the_better_value_and_the_better_bound(builder, name):
    stored = library.entry(name)
    best, step = stored.objective, {"min": 1, "max": -1}[stored.sense]

    def run(worse, looser):
        figures = {"objective": best + step * worse, "bound": best - step * looser, "gap": (worse + looser) / abs(best)}
        return stored.runs[0] | {"status": "feasible"} | figures

    entry = replace(stored, runs=[], _arrays=None)
    for worse, looser, solution in ((3, 3, "first"), (1, 5, "best"), (2, 2, "last")):
        entry = builder.with_run(entry, run(worse, looser), {"solution": solution})
    assert (entry.objective, entry.bound, entry._arrays) == (best + step, best - 2 * step, {"solution": "best"})
    assert (entry.status, entry.tolerance) == ("feasible", None)
    for wrong in (run(-2.1, 5), run(5, -1.1), run(1, 1) | {"status": "infeasible"}):
        with pytest.raises(builder.Contradiction):
            builder.with_run(entry, wrong, {"solution": "wrong"})


def test_the_builder_stops_at_a_contradiction_and_stores_nothing(builder, tmp_path, capfd):
    entry = library.entry(EPMP)
    false_proof = entry.runs[0] | dict.fromkeys(("objective", "bound"), entry.objective - 1)
    shelf.write(replace(entry, runs=[false_proof], confirmed_by=[]), tmp_path)
    assert builder.main([EPMP, "--folder", str(tmp_path), "--routes", "scip*"]) == 3
    assert "is better than the bound" in capfd.readouterr().err
    assert shelf.read(EPMP, tmp_path).runs == [false_proof]
