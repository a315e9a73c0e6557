"""A path that cannot be written is named before any work, and an object of the wrong kind for what it is."""

import os
from functools import wraps

import pytest
from helpers.examples import two_jobs

import bilevel_models as bm
from bilevel_models.api.solvable import Solvable
from bilevel_models.formulations import EPMP
from bilevel_models.instances import example

DAY = str(example("epmp"))
# Each ends in the flag that takes the path, and in the path's suffix.
OUTPUTS = [
    ("solve", DAY, "-o", ".json"),
    ("solve", DAY, "--plot", ".png"),
    ("solve", DAY, "--report", ".html"),
    ("sweep", DAY, "-o", ".nc"),
    ("sweep", DAY, "-o", "fine.nc", "--plot", ".png"),
    ("sweep", DAY, "-o", "fine.nc", "--checkpoint", ".kept"),
    ("evaluate", DAY, "candidate.json", "--plot", ".png"),
    ("compare", DAY, "-o", ".csv"),
    ("compare", DAY, "--plot", ".png"),
    ("export", DAY, "-o", ".mps"),
    ("export", DAY, "--bilevel", "-o", ".mps"),
    ("generate", "epmp", "-o", ".json"),
    ("library", "epmp-30x24-example", "-o", ".json"),
    ("library", "epmp-30x24-example", "--solution", ".json"),
    ("reproduce", "tlou", "--quick", "--checkpoint", ".kept"),
]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_solving(monkeypatch):
    # A sweep reads its settings from the signature when it is first imported.
    refusal = wraps(Solvable.solve)(lambda *arguments, **settings: pytest.fail("the work began"))
    monkeypatch.setattr(Solvable, "solve", refusal)


def bad_paths(suffix):
    """Each with the cause that its error must name."""
    os.symlink(f"loop{suffix}", f"loop{suffix}")
    os.symlink(f"absent/target{suffix}", f"link{suffix}")
    os.mkdir(f"folder{suffix}")
    os.mkfifo(f"pipe{suffix}")
    with open("file", "w"):
        pass
    return {
        f"{'x' * 300}{suffix}": "too long",
        f"{'x' * 300}/out{suffix}": "too long",
        f"loop{suffix}": "symbolic links",
        f"link{suffix}": "absent does not exist",
        f"folder{suffix}": "it is a folder",
        f"pipe{suffix}": "a pipe",
        f"file/out{suffix}": "Not a directory",
        "": "no possible name",
    }


@pytest.mark.parametrize("command", OUTPUTS, ids=lambda command: " ".join((command[0], *command[2:-1])))
def test_every_output_flag_is_checked_before_the_work(bilevel, no_solving, command):
    paths = bad_paths(command[-1])
    before = set(os.listdir())
    for path, cause in paths.items():
        status, reply = bilevel(*command[:-1], path)
        assert (status, cause in reply["error"]) == (2, True), reply
    assert set(os.listdir()) == before


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (("reproduce", "tlou", "--quick", "-o", "x" * 300), "too long"),
        (("solve", "x" * 300 + ".json"), "too long"),
        (("compare", DAY, "--heuristic", "x" * 300 + ".py:search"), "there is no file"),
        (("compare", DAY, "--heuristic", "x" * 300 + ":search"), "no module"),
    ],
)
def test_other_long_names(bilevel, no_solving, command, cause):
    status, reply = bilevel(*command)
    assert (status, cause in reply["error"]) == (2, True)


@pytest.mark.parametrize("output", ["x" * 252 + ".nc", "x" * 240 + ".nc", "/".join(["x" * 200] * 3) + "/out.nc"])
def test_an_output_is_written_though_no_checkpoint_fits_beside_it(output, caplog):
    os.makedirs(os.path.dirname(output) or ".", exist_ok=True)
    EPMP(two_jobs()).save("day.json")
    assert bm.sweep("day.json", solver="highs", output=output).status == "optimal"
    assert os.path.isfile(output) and "keeps no checkpoint" in caplog.text


def test_every_function_that_writes_names_a_bad_path():
    model = EPMP(two_jobs())
    result = model.solve("highs")
    comparison = bm.compare(model, {"mine": lambda problem, rng, budget: problem.upper}, 1, exact=result)
    writers = [
        (result.save, ".xlsx"),
        (result.plot, ".png"),
        (result.report, ".html"),
        (model.save, ".json"),
        (comparison.save, ".csv"),
        (bm.Study("", "", {}).save, ""),
        (lambda path: bm.sweep(DAY, output=path), ".nc"),
        (lambda path: bm.sweep(DAY, checkpoint=path), ""),
        (lambda path: bm.reproduce("tlou", output=path), ""),
    ]
    for write, suffix in [*writers, (model.reformulate().export, ".lp")]:
        for name, cause in (("x" * 300, "too long"), ("a\0", "no possible name"), ("\ud800", "no possible name")):
            with pytest.raises(bm.InputError, match=cause):
                write(name + suffix)
    for write, _ in writers:
        with pytest.raises(bm.InputError, match="given by its path, not as an object of type int"):
            write(1)
    assert not os.listdir()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bm.sweep(EPMP, {"peak_weight": [1, 2]}, output="out.nc"), "name of a model.* the class EPMP itself"),
        (lambda: bm.sweep([EPMP(two_jobs()), 3]), "list of these, not an object of type int"),
        (lambda: bm.sweep("epmp", [1, 2]), "`grid` takes a dictionary"),
        (lambda: bm.sweep("epmp", changes="jobs=2"), "`changes` takes a dictionary"),
        (lambda: bm.sweep("epmp", options=["start"]), "`options` takes a dictionary"),
        (lambda: bm.compare(EPMP), "the class EPMP itself"),
        (lambda: bm.compare(DAY, options=["generations"]), "`options` takes a dictionary"),
        (lambda: bm.compare(DAY, exact=bm.Result), "the class Result itself"),
        (lambda: bm.reproduce(EPMP), "name of a model.* the class EPMP itself"),
        (lambda: bm.plot_sweep(EPMP), "dataset of a sweep.* the class EPMP itself"),
        (lambda: bm.check_cut(print, EPMP), "the class EPMP itself"),
        (lambda: bm.check_cut(EPMP(two_jobs()), print), "function that adds the cut"),
        (lambda: bm.load(EPMP), "the class EPMP itself"),
        (lambda: bm.load(DAY, ["peak_weight"]), "`changes` takes a dictionary"),
        (lambda: bm.load_result(None), "not as None"),
        (lambda: EPMP(EPMP), "the class EPMP itself"),
    ],
)
def test_an_object_of_the_wrong_kind_is_named(no_solving, call, message):
    with pytest.raises(bm.InputError, match=message):
        call()
