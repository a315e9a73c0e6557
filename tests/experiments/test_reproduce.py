"""The engine of `bilevel reproduce`, on a small study of its own."""

import csv
import io
import signal
from functools import partial
from pathlib import Path

import pytest
from helpers.brute_force import epmp_optimum

from bilevel_models.api.choices import BUILT_IN
from bilevel_models.cli import main
from bilevel_models.experiments.studies import formats
from bilevel_models.experiments.studies.charts import chart, curve
from bilevel_models.experiments.studies.outcome import Case, Outcome, standing
from bilevel_models.experiments.studies.runner import reproduce
from bilevel_models.experiments.studies.study import Study
from bilevel_models.experiments.studies.table import Row, Table
from bilevel_models.formulations import EPMP

TINY = {"jobs": 1, "slots": 2, "peak_weight": 50}


@pytest.fixture
def toy(monkeypatch, tmp_path):
    """The model `toy` solves seeds 0 to 2. It presses Ctrl-C in those of `presses`, and has bad data in `breaks`."""

    class Toy(EPMP):
        name, made, presses, breaks = "toy", [], (), ()

        @classmethod
        def study(cls, rerun):
            outcomes = rerun.solve({n: Case(f"seed {n}", partial(make, n)) for n in range(3)}, rerun.limit_or(60))
            rows = [Row([n], [o.objective], [1000], standing([o])) for n, o in outcomes.items()]
            with chart("Values") as (figure, (axes,)):
                curve(
                    axes, [0, 1, 2], [o.objective for o in outcomes.values()], [o.is_proven for o in outcomes.values()]
                )
            return Study("A paper", "3 seeds", {"main": Table("Values", ["seed"], {"value": 2}, rows)}, {"one": figure})

    def make(seed):
        Toy.made.append(seed)
        if seed in Toy.presses:
            signal.raise_signal(signal.SIGINT)
        return EPMP.generate(seed, **TINY | ({"jobs": -1} if seed in Toy.breaks else {}))

    monkeypatch.setitem(globals(), "Toy", Toy)
    monkeypatch.setitem(BUILT_IN, "toy", f"{__name__}:Toy")
    monkeypatch.chdir(tmp_path)
    return Toy


def test_the_command_writes_every_file_and_prints_the_tables(toy, bilevel):
    status, record = bilevel("reproduce", "toy", "--solver", "highs")
    assert (status, record["counts"], record["interrupted"]) == (0, {"optimal": 3}, False)
    tables = {f"toy_{table}.{kind}" for table in ("main", "solves") for kind in ("csv", "md", "tex")}
    assert {path.name for path in Path("reproduced").iterdir()} == tables | {"toy_one.png", "toy_report.md"}
    assert set(map(Path, record["files"])) == set(Path("reproduced").iterdir())
    written = list(csv.DictReader(Path("reproduced/toy_main.csv").read_text().splitlines()))
    for seed, (row, line) in enumerate(zip(record["tables"]["main"]["rows"], written, strict=True)):
        optimum = epmp_optimum(EPMP.generate(seed, **TINY).to_dict())
        assert row["value computed"] == pytest.approx(optimum) == float(line["value computed"])
        assert row["value difference"] == pytest.approx(optimum - 1000)
    assert "![Values](toy_one.png)" in Path("reproduced/toy_report.md").read_text()


def test_a_quick_run_says_so_everywhere_and_keeps_apart_from_a_full_one(toy, capfd):
    assert main(["reproduce", "toy", "--quick", "-o", "a/b", "--pictures", "svg", "--solver", "highs"]) == 0
    assert "Quick run" in capfd.readouterr().out
    for path in Path("a/b").iterdir():
        assert path.name.startswith("toy_quick_")
        assert path.suffix == ".csv" or "quick run" in path.read_text().lower()


def test_ctrl_c_keeps_finished_solves_and_the_same_command_goes_on(toy, bilevel):
    toy.presses = (1,)
    status, record = bilevel("reproduce", "toy", "--solver", "highs")
    assert (status, record["interrupted"]) == (0, True)
    assert [row["status"] for row in record["tables"]["main"]["rows"]] == ["optimal", "not_run", "not_run"]
    assert "Stopped early" in Path("reproduced/toy_main.md").read_text()

    status, record = bilevel("reproduce", "toy", "--solver", "highs", "--seed", 1)
    assert status == 2 and "the inputs have changed" in record["error"]

    toy.presses, toy.made = (), []
    status, record = bilevel("reproduce", "toy", "--solver", "highs")
    assert (record["counts"], toy.made) == ({"optimal": 3}, [1, 2])
    assert not Path("reproduced/toy.checkpoint").exists()


def test_a_failure_is_shown_as_such_and_alone_is_tried_again(toy):
    toy.breaks = (1,)
    study = reproduce("toy", solver="highs", checkpoint="kept")
    row = study.tables["main"].records()[1]
    assert (row["status"], row["value computed"], row["value difference"]) == ("failed", None, None)
    assert "jobs" in study.errors["seed 1"]
    toy.breaks, toy.made = (), []
    assert reproduce("toy", solver="highs", checkpoint="kept").counts == {"optimal": 3}
    assert toy.made == [1] and not list(Path().iterdir())


def test_with_no_solution_at_all_the_exit_status_is_1(toy, bilevel):
    toy.breaks = (0, 1, 2)
    status, record = bilevel("reproduce", "toy")
    assert (status, record["counts"]) == (1, {"failed": 3})


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["epmq"], "did you mean 'epmp'"),
        (["mibs"], "no study"),
        (["epmp", "--solver", "hihgs"], "did you mean 'highs'"),
        (["epmp", "--seed", "-1"], "seed"),
        (["epmp", "--repeats", "0"], "repeats"),
        (["epmp", "--time-limit", "nan"], "time limit"),
        (["epmp", "--workers", "0"], "workers"),
        (["epmp", "--pictures", "gif"], "picture format"),
        (["epmp", "--largest", "5"], "takes no `largest`"),
        (["tlou", "--repeats", "2"], "takes no `repeats`"),
        (["aggregator", "--largest", "5"], "the smallest case has 10 homes"),
        (["epmp", "-o", "taken"], "taken: a study is written into a folder"),
        (["epmp", "-o", "taken/below"], "cannot be made"),
        (["epmp", "--checkpoint", "taken"], "not a checkpoint"),
    ],
)
def test_bad_input_is_refused_before_any_work_and_leaves_nothing(arguments, cause, bilevel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("taken").write_text("mine")
    status, record = bilevel("reproduce", *arguments)
    assert status == 2 and cause in record["error"]
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_unproven_solve_is_never_worded_as_an_optimum():
    proven, near, far = Outcome("optimal", gap=0), Outcome("feasible", gap=0.0001234), Outcome("feasible", gap=1.5)
    assert standing([near]) == "feasible (gap 0.0123%)"
    assert standing([Outcome("feasible")]) == "feasible (no bound)"
    assert standing([proven, near, far, Outcome("failed")]) == "2 feasible (gap up to 150%), 1 optimal, 1 failed"
    assert standing([near, Outcome("feasible")]) == "2 feasible (1 with no bound)"


def test_few_quantities_stand_side_by_side_and_many_are_stacked():
    narrow = Table("T", ["case"], {"a": 1, "b": 0}, [Row(["x"], [2.04, 7], [2.5]), Row(["y"], [-0.01, None], [None])])
    assert formats.as_markdown(narrow).splitlines()[2:] == [
        "| case | a published | a computed | a difference | b |",
        "| --- | --: | --: | --: | --: |",
        "| x | 2.5 | 2.0 | -0.5 | 7 |",
        "| y |  | 0.0 |  |  |",
    ]
    assert r"case & \multicolumn{3}{c}{a} & b \\" in formats.as_latex(narrow)
    wide = Table("T", ["case"], dict.fromkeys("abcd", 0), [Row(["x"], [1, 2, 3, 4], [4, 3, 3, 1], "optimal")])
    assert formats.as_markdown(wide).splitlines()[4:] == [
        "| x | published | 4 | 3 | 3 | 1 |  |",
        "|  | computed | 1 | 2 | 3 | 4 | optimal |",
        "|  | difference | -3 | -1 | 0 | +3 |  |",
    ]


def test_labels_stay_text():
    def table(label):
        return Table("T", [label], {"a": 0}, [Row([label], [-3])])

    for formula in ("=1+1", "+1", "-x", "@SUM(A1)", "\t=1", " =1"):
        assert list(csv.reader(io.StringIO(formats.as_csv(table(formula))))) == [
            [f"'{formula}", "a"],
            [f"'{formula}", "-3"],
        ]
    awkward = '[a]|b_c 5% & "d",\n<e> $f$ \\g --h'
    assert list(csv.reader(io.StringIO(formats.as_csv(table(awkward)))))[1] == [awkward, "-3"]
    assert r'| \[a\]\|b\_c 5% &amp; "d", &lt;e&gt; &#36;f&#36; \\g --h | -3 |' in formats.as_markdown(table(awkward))
    latex = r"{[}a{]}\textbar{}b\_c 5\% \& \texttt{\char34}d\texttt{\char34}, \textless{}e\textgreater{} "
    latex += r"\ensuremath{\$}f\ensuremath{\$} \textbackslash{}g -{}-h & $-3$ \\"
    assert latex in formats.as_latex(table(awkward))
