import json
import os
import signal
import threading
from contextlib import suppress

import numpy as np
import psutil
import pytest
import xarray as xr
from helpers.clusters import has_ended, listening_hosts, stored_count, wait_until

import bilevel_models as bm
from bilevel_models.cli import main
from bilevel_models.cli.values import Axis, swept
from bilevel_models.experiments.sweeps.grid import Grid
from bilevel_models.formulations import EPMP
from bilevel_models.instances import example

QUICK = ("--solver", "highs", "--worst-case-time-limit", 0)
WEIGHTS = ("--set", "peak_weight=0..400:100", "--formulation", "paper", *QUICK)
# The second cell would take days.
ENDLESS = ("epmp", "--set", "jobs=2,200", "--set", "width=2", "--set", "peak_weight=5000", *QUICK)


def write_small(path, seed=0):
    path.write_text(json.dumps(EPMP.generate(seed, jobs=2, slots=6).to_dict()))
    return path


@pytest.fixture
def small(tmp_path):
    return write_small(tmp_path / "small.json")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.nc"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    path = write_small(tmp_path_factory.mktemp("sweep") / "small.json")
    return bm.sweep(
        path,
        {"peak_weight": range(0, 401, 100)},
        formulation="paper",
        solver="highs",
        worst_case_time_limit=0,
        threads=1,
    )


def assert_same_answer(path, expected):
    times = ["seconds", "first_point_seconds", "primal_integral"]
    xr.testing.assert_allclose(xr.load_dataset(path).drop_vars(times), expected.drop_vars(times))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("600", 600),
        ("[90,125]", [90, 125]),
        ('"a,b"', "a,b"),
        ("../prices.csv", "../prices.csv"),
        ("1, 2.5,True,null,flat", Axis([1, 2.5, True, None, "flat"])),
        ('[1,2],3,{"file":"a,]","column":"b"}', Axis([[1, 2], 3, {"file": "a,]", "column": "b"}])),
        ("-1..1,5", Axis([-1, 0, 1, 5])),
        ("0..0.3:0.1", Axis([0, 0.1, 0.2, 0.3])),
    ],
)
def test_lists_and_ranges(text, expected):
    assert (swept(text), type(swept(text))) == (expected, type(expected))


def test_each_cell_is_what_solve_gives_and_a_bad_one_fails_alone(bilevel, small, out):
    grid = ("--set", "jobs[0].energy=3,-1", "--set", "peak_weight=50", "--solver", "highs,scip")
    status, record = bilevel("sweep", small, *grid, "--formulation", "tight,paper", "-o", out)
    assert (status, record["counts"], record["interrupted"]) == (0, {"optimal": 4, "failed": 4}, False)
    assert sorted(os.listdir(out.parent)) == ["out.nc", "small.json"]
    data = xr.load_dataset(out)
    assert data.price.dims == ("jobs.0.energy", "solver", "formulation", "slot") and "use" not in data
    assert (data.attrs["format_version"], json.loads(data.attrs["instance"])["peak_weight"]) == (1, 50)
    good, bad = (data.loc[{"jobs.0.energy": energy}] for energy in (3, -1))
    result = bm.load(small, {"jobs.0.energy": 3, "peak_weight": 50}).solve("highs")
    np.testing.assert_allclose(good.objective, result.objective, rtol=1e-6)
    cell = good.sel(solver="highs", formulation="tight")
    np.testing.assert_allclose(cell.price, result.solution.price)
    assert cell.pessimistic == pytest.approx(result.pessimistic)
    assert {name: cell[name].item() for name in result.metrics} == pytest.approx(result.metrics)
    assert good.certified.all() and (good.solver_used == good.solver).all()
    assert bad.objective.isnull().all() and not bad.certified.any() and "energy" in bad.error.values[0, 0]
    assert record["cells"][-1]["objective"] is None


def test_a_generator_with_seeds_and_decisions_of_different_lengths(out):
    data = bm.sweep("epmp", {"slots": np.array([4, 6])}, changes={"jobs": 2}, seed=[1, 2], solver="highs", output=out)
    xr.testing.assert_identical(xr.load_dataset(out), data)
    assert data.price.count("slot").values.tolist() == [[4, 4], [6, 6]]
    expected = EPMP.generate(2, jobs=2, slots=4).solve("highs").objective
    assert data.objective.sel(slots=4, seed=2) == pytest.approx(expected)


def test_series_and_truth_values_as_labels_and_a_failure_of_the_solve(small, out, capfd):
    grid = ["--set", "price_cap=[90],[90,90,90,99,99,99]", "--set", "competitor=false,true", "--encoding", "sos1"]
    assert main(["sweep", str(small), *grid, "--solver", "highs", "-o", str(out)]) == 1
    assert "4 failed" in capfd.readouterr().out
    data = xr.load_dataset(out)
    assert "highs has no sos1" in data.error.values[1, 0].lower()
    assert data.error.sel(price_cap="[90,90,90,99,99,99]", competitor=True).item()


@pytest.mark.parametrize("name", ["tlou", "dsm_profit"])
def test_other_models_and_a_grid_without_axes(name, out):
    data = bm.sweep(example(name), solver="highs", time_limit=0.3, worst_case_time_limit=0, output=out)
    assert (data.status.dims, data.error.item()) == ((), "")
    xr.testing.assert_identical(xr.load_dataset(out), data)


def test_an_mps_file_is_swept_with_the_content_of_its_aux_file(tmp_path):
    m = bm.Model()
    cap = m.leader.add_variables(0, 2, name="cap")
    plant = m.add_follower("plant")
    output = plant.add_variables(0, 5, name="output")
    plant.add_constraints(output <= cap, name="limit")
    plant.maximize(7 * output)
    m.leader.minimize(cap - 2 * output)
    path, aux = tmp_path / "plant.mps", tmp_path / "plant.aux"
    m.write_mibs(path)
    data = bm.sweep(path, solver=["highs", "scip"])
    np.testing.assert_allclose([data.objective, data.leader.squeeze()], [[-2, -2], [2, 2]])

    def fingerprinted():
        settings = {"solver": "highs", "formulation": None, "encoding": None, "method": "auto", "options": {}}
        return Grid(path, {}, {}, None, settings).cells(threading.Event())

    before = fingerprinted()
    assert fingerprinted() == before
    aux.write_text(aux.read_text().replace("7", "8"))
    assert fingerprinted() != before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set peak_wieght=1,2", "did you mean 'peak_weight'"),
        ("--set peak_weight=1,1.0", "twice"),
        ("--set peak_weight=1 --set peak_weight=2", "set twice"),
        ("--set peak_weight=1,", "empty value"),
        ("--set peak_weight=5..1", "must rise"),
        ("--set peak_weight=0..0.5", "needs a step"),
        ("--solver highs,scpi", "did you mean 'scip'"),
        ("--formulation tight,papre", "did you mean 'paper'"),
        ("--option strat=false", "did you mean 'start'"),
        ("--seed 0..3", "a file has no seed"),
        ("--gap 2", "the gap is a share"),
        ("-o out.csv", "saved as .nc"),
    ],
)
def test_bad_input_fails_at_once(bilevel, small, out, flags, message):
    status, record = bilevel("sweep", small, "-o", out, *flags.split())
    assert status == 2 and message in record["error"]
    assert os.listdir(out.parent) == ["small.json"]


def test_a_killed_worker_changes_nothing(bilevel, cluster, small, out, undisturbed):
    killer = threading.Thread(target=cluster.kill_a_busy_worker, daemon=True)
    killer.start()
    status, _ = bilevel("sweep", small, *WEIGHTS, "--scheduler", cluster.address, "-o", out)
    killer.join()
    assert (status, len(cluster.workers)) == (0, 1)
    assert_same_answer(out, undisturbed)


def test_a_killed_command_resumes_unless_its_inputs_changed(bilevel, launch, small, out, undisturbed):
    command, checkpoint = ("sweep", small, *WEIGHTS, "-o", out), out.with_name("out.nc.checkpoint")
    process = launch(*command, "--workers", 1)
    wait_until(lambda: stored_count(checkpoint) >= 2)
    (worker,) = process.children()
    worker.suspend()  # so that the sweep cannot end first
    assert "another run holds" in bilevel(*command)[1]["error"]
    process.kill()
    with suppress(psutil.NoSuchProcess):
        worker.resume()
    wait_until(lambda: has_ended(process) and has_ended(worker))
    assert not out.exists()

    assert "inputs have changed" in bilevel(*command, "--gap", 0.01)[1]["error"]
    write_small(small, seed=1)
    assert "inputs have changed" in bilevel(*command)[1]["error"]
    write_small(small)
    status, record = bilevel(*command)
    assert status == 0 and record["resumed"] >= 1
    assert_same_answer(out, undisturbed)
    assert sorted(os.listdir(out.parent)) == ["out.nc", "small.json"]


def test_a_local_cluster_listens_on_loopback_only_and_ends_at_ctrl_c(launch, out):
    checkpoint = out.with_name("mine")
    process = launch("sweep", *ENDLESS, "--workers", 1, "--checkpoint", checkpoint, "-o", out)
    wait_until(lambda: stored_count(checkpoint))
    workers = process.children(recursive=True)
    assert listening_hosts([process]) == listening_hosts(workers) == {"127.0.0.1"}
    os.killpg(process.pid, signal.SIGINT)
    printed, complaints = process.communicate()
    assert (process.returncode, complaints, json.loads(printed)["interrupted"]) == (0, "", True)
    assert all(map(has_ended, workers))
    assert xr.load_dataset(out).status.values.tolist() == ["optimal", "not_run"]
    assert stored_count(checkpoint) == 1


def test_a_cell_interrupted_in_this_process_is_not_stored(bilevel, out):
    checkpoint = out.with_name("out.nc.checkpoint")

    def press():
        wait_until(lambda: stored_count(checkpoint))
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()

    threading.Thread(target=press, daemon=True).start()
    status, record = bilevel("sweep", *ENDLESS, "-o", out)
    assert (status, record["counts"], stored_count(checkpoint)) == (0, {"optimal": 1, "not_run": 1}, 1)
