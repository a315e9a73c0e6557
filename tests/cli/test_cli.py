import contextlib
import json
import os
import signal
import subprocess
import sys

import pytest
from helpers.examples import SOLVERS, two_jobs

import bilevel_models as bm
from bilevel_models.cli import main

COMMAND = [sys.executable, "-m", "bilevel_models"]
CONTRACT = "status objective bound gap certified sense stop_reason solver settings seconds metrics solution dims coords"


@pytest.fixture
def day(tmp_path):
    path = tmp_path / "day.json"
    path.write_text(json.dumps(two_jobs()))
    return path


@pytest.fixture
def hard(tmp_path, bilevel):
    bilevel(
        "generate",
        "epmp",
        *["--set", "width=1", "--set", "peak_weight=1500", "--set", "jobs=24", "--set", "slots=18"],
        "-o",
        tmp_path / "hard.json",
    )
    return tmp_path / "hard.json"


@pytest.mark.parametrize("solver", SOLVERS)
def test_solve_prints_the_contract_and_nothing_else(bilevel, day, solver):
    status, record = bilevel("solve", day, "--solver", solver)
    assert status == 0
    assert set(CONTRACT.split()) <= set(record)
    assert (record["status"], record["objective"], record["solver"]) == ("optimal", pytest.approx(26), solver)
    assert record["solution"]["use"] == [[pytest.approx(2), None], pytest.approx([0, 2])]
    assert (record["dims"]["use"], record["coords"]["job"]) == (["job", "slot"], ["north/oven", "south/car"])


def test_flags_reach_the_solve_and_the_saved_result(bilevel, day, tmp_path):
    flags = "--set peak_weight=1 --set price_cap=[20,10] --formulation paper --encoding sos1 --option start=True"
    _, record = bilevel("solve", day, *flags.split(), "--gap", "0.001", "--threads", "1", "-o", tmp_path / "out.nc")
    # The car pays at most 10 + 2 in slot 0, so it is better left to slot 1: 40 + 20 - 2.
    assert record["objective"] == pytest.approx(58)
    settings = record["settings"]
    assert [settings[key] for key in ("formulation", "encoding", "gap", "threads")] == ["paper", "sos1", 0.001, 1]
    assert settings["options"]["start"] is True
    assert bm.load_result(tmp_path / "out.nc").instance["price_cap"] == [20, 10]


@pytest.mark.parametrize("solver", ["highs", "scip", "scipy"])
def test_time_limit_returns_a_certified_point(bilevel, hard, solver):
    status, record = bilevel("solve", hard, "--solver", solver, "--time-limit", "4")
    assert (status, record["status"], record["stop_reason"], record["certified"]) == (0, "feasible", "time_limit", True)
    assert record["objective"] >= record["metrics"]["base_net_revenue"] - 1e-6
    if record["bound"] is not None:
        assert record["gap"] == pytest.approx((record["bound"] - record["objective"]) / abs(record["objective"]))


def test_no_solution_exits_with_1_and_still_prints(bilevel, day):
    status, record = bilevel("solve", day, "--time-limit", "0", "--solver", "scip")
    assert (status, record["status"], record["objective"], record["solution"]) == (1, "no_solution", None, {})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve DAY --set jobs.1.energy=9", "south/car"),
        ("solve DAY --set peak_weight=NaN", "'peak_weight' must be a number, not NaN"),
        ("solve DAY --set peak_weight", "KEY=VALUE"),
        ("solve DAY --time-limit soon", "--time-limit"),
        ("solve DAY --solver cplex", "unknown solver"),
        ("solve DAY -o result.txt", ".json, .nc, .xlsx"),
        ("solve DAY -o absent/result.json", "does not exist"),
        ("solve DAY -o DAY", "overwrite the instance"),
        ("solve absent.json", "absent.json"),
        ("export DAY -o model.txt", ".mps or .lp"),
        ("generate epmp --set custmers=3 -o out.json", "did you mean 'customers'"),
        ("generate epmp --seed -1 -o out.json", "'seed'"),
        ("generate emp -o out.json", "did you mean 'epmp'"),
        ("dance", "invalid choice"),
    ],
)
def test_bad_input_exits_with_2(bilevel, day, monkeypatch, arguments, message):
    monkeypatch.chdir(day.parent)
    status, record = bilevel(*arguments.replace("DAY", day.name).split())
    assert (status, list(record)) == (2, ["error"])
    assert message in record["error"]
    assert [file.name for file in day.parent.iterdir()] == [day.name]


def test_a_licence_refusal_exits_with_3(bilevel, tmp_path):
    if not bilevel("solvers")[1]["solvers"][0]["licence"].startswith("restricted"):
        pytest.skip("Gurobi has a full licence here")
    bilevel("generate", "epmp", "--set", "jobs=90", "-o", tmp_path / "large.json")
    status, record = bilevel("solve", tmp_path / "large.json", "--solver", "gurobi")
    assert status == 3
    assert "2,000" in record["error"]


def test_explain_export_and_solvers(bilevel, day, tmp_path):
    _, record = bilevel("explain", day)
    assert record["root_bounds"]["paper"] >= record["root_bounds"]["tight"] >= 26 - 1e-9
    car = next(pair for pair in record["pairs"] if pair["pair"] == "demand[south/car]")
    assert (car["dual_max"], car["dual_reason"]) == (10, "k-th smallest of cap + C")
    assert bilevel("export", day, "-o", tmp_path / "day.mps")[1]["exact"]
    assert "price(1)" in (tmp_path / "day.mps").read_text()
    solvers = {entry["name"]: entry for entry in bilevel("solvers")[1]["solvers"]}
    assert list(solvers) == SOLVERS
    assert (solvers["scip"]["capabilities"]["sos1"], solvers["scipy"]["capabilities"]["interrupt"]) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "line"),
    [
        ("solve DAY", "objective    26 (max)"),
        ("solve DAY", "pessimistic  20"),
        ("explain DAY", "k-th smallest of cap + C"),
        ("explain DAY --all", "power[south/car, 1]"),
        ("export DAY -o DAY.lp", "Wrote"),
        ("solvers", "open source"),
    ],
)
def test_readable_reports(capfd, day, arguments, line):
    assert main([word.replace("DAY", str(day)) for word in arguments.split()]) == 0
    assert line in capfd.readouterr().out


def test_help_imports_no_numerical_library():
    run = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert "generate" in run.stdout
    assert not {"numpy", "xarray", "pydantic"} & {line.split("|")[-1].strip() for line in run.stderr.splitlines()}


def test_an_installed_class_and_encoding_get_every_command(tmp_path, day):
    (tmp_path / "noisy.py").write_text(
        "import os\n"
        "from bilevel_models.formulations import EPMP\n"
        "class Noisy(EPMP):\n"
        "    name = 'noisy'\n"
        "    def statement(self, m):\n"
        "        print('from Python'); os.write(1, b'from C')\n"
        "        super().statement(m)\n"
        "        m.leader.add_constraints(m.variables['price'] >= 9)\n"
    )
    (tmp_path / "noisy-1.dist-info").mkdir()
    (tmp_path / "noisy-1.dist-info" / "METADATA").write_text("Name: noisy\nVersion: 1\n")
    (tmp_path / "noisy-1.dist-info" / "entry_points.txt").write_text(
        "[bilevel_models.formulations]\nnoisy = noisy:Noisy\n"
        "[bilevel_models.encodings]\nplugged = bilevel_models.reformulation.kkt.encodings:Indicator\n"
    )
    arguments = ["solve", day, "--set", "model=noisy", "--encoding", "plugged", "--json"]
    run = subprocess.run([*COMMAND, *arguments], capture_output=True, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    record = json.loads(run.stdout)
    assert (record["objective"], record["settings"]["encoding"]) == (pytest.approx(20), "indicator")
    assert b"were dropped" in run.stderr


def test_reports_of_integer_followers(tmp_path, capfd):
    def report(*arguments):
        main([*map(str, arguments)])
        return capfd.readouterr().out

    path = tmp_path / "shop.json"
    report("generate", "retailer", "--set", "groups=2", "--set", "appliances=2", "--set", "slots=24", "-o", path)
    solved = report("solve", path, "--pessimistic", "-o", tmp_path / "result.json")
    assert "groups.g1.profit" in solved and "{" not in solved

    # The printed tariff must keep the worst case that is claimed for it.
    printed = next(line for line in solved.splitlines() if line.startswith("price")).split()[1:]
    score = bm.load(path).evaluate({"price": [float(price) for price in printed]})
    assert score.pessimistic == pytest.approx(bm.load_result(tmp_path / "result.json").objective)

    assert "win by the margin 1e+06" in report("solve", path, "--margin", "1e6")
    explained = report("explain", path)
    assert "1 row\n" in explained and "slack M" not in explained


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("solver", SOLVERS)
def test_progress_shows_at_a_terminal_and_ctrl_c_returns_the_best_point(hard, solver):
    # Gurobi is stopped while EPMP's own search finds it a start, and the others in their own work.
    start = ["--option", f"local_search={solver == 'gurobi'}"]
    screen, terminal = os.openpty()
    process = subprocess.Popen(
        [*COMMAND, "solve", hard, "--solver", solver, "--json", "--time-limit", "100", *start],
        stdout=subprocess.PIPE,
        stderr=terminal,
        # A test run started in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    os.close(terminal)
    shown = b""
    with process, contextlib.closing(open(screen, "rb", buffering=0)) as reader:
        while shown.count(b"best") - shown.count(b"best -  ") < 3:
            shown += reader.read(1024)
        process.send_signal(signal.SIGINT)
        record = json.loads(process.communicate()[0])
    assert (process.returncode, record["status"], record["stop_reason"]) == (0, "feasible", "interrupted")
    assert record["certified"]
    assert (b"cannot be interrupted" in shown) == (solver in ("scipy", "cvxpy"))
