"""`bilevel certify`, on a day that is small enough to work out by hand."""

import json

import pandas as pd
import pytest

import bilevel_models as bm
from bilevel_models.cli import main
from bilevel_models.formulations import EPMP
from bilevel_models.instances import library
from bilevel_models.instances.library import shelf

# A discount of 2 in slot 1 lets the job split its 2 units: 10 + 8 - 5 * 1 = 13, against 20 - 5 * 2 = 10 at the cap.
JOB = {"customer": "c", "appliance": "a", "energy": 2, "max_power": 2, "first": 0, "last": 1, "inconvenience": 1}
DAY = {"model": "epmp", "slots": 2, "price_cap": 10, "peak_weight": 5, "jobs": [JOB]}
NAME = "epmp-2x4-narrow"


@pytest.fixture
def write(tmp_path):
    def written(content, name="mine.json"):
        (tmp_path / name).write_text(json.dumps(content))
        return tmp_path / name

    return written


@pytest.fixture(scope="module")
def result():
    return EPMP(DAY).solve("highs")


@pytest.fixture
def record(result, tmp_path):
    result.save(tmp_path / "saved.json")
    return json.loads((tmp_path / "saved.json").read_text())


@pytest.mark.parametrize("suffix", ["json", "nc", "xlsx"])
def test_a_saved_result_passes_and_its_bound_is_not_vouched_for(bilevel, result, tmp_path, suffix):
    result.save(tmp_path / f"result.{suffix}")
    status, found = bilevel("certify", tmp_path / f"result.{suffix}")
    assert (status, found["passed"], found["library"], found["objective"]) == (0, True, None, pytest.approx(13))
    assert "'optimal'" in found["does_not_show"][0]


def test_what_solve_prints_passes_too(bilevel, result, write):
    assert bilevel("certify", write(result.to_dict()))[1]["passed"]


@pytest.mark.parametrize(
    ("change", "failure"),
    [
        (lambda r: r.update(objective=14), "objective is 13 at this point, not 14"),
        (lambda r: r["solution"].update(price=[10, 9]), "is not optimal"),
        (lambda r: r["solution"].update(price=[12, 10]), "outside its bounds"),
        (lambda r: r["solution"].update(peak=0.5), "constraint peak"),
        (lambda r: r["instance"]["jobs"][0].update(energy=3), "constraint demand"),
        (lambda r: r.update(bound=12), "better than its own bound"),
        (lambda r: r.update(bound=14), "does not close the gap"),
        (lambda r: r.update(bound=None), "does not close the gap"),
        (lambda r: r.update(bound=14, status="unattained"), "does not close the gap"),
        (lambda r: r.update(bound=14, status="feasible"), "wider than it says"),
        (lambda r: r.update(status="infeasible"), "status cannot be"),
        (lambda r: r.update(objective=None), "no objective"),
        (lambda r: r.update(sense="min"), "sense is not"),
        (lambda r: r.update(pessimistic=14), "pessimistic value is better"),
        (lambda r: r["coords"].update(slot=[1, 0]), "is not optimal"),
        (lambda r: r.update(follower_objectives={"homes": 19}), "is 20, not 19"),
    ],
)
def test_an_altered_result_fails_with_status_1(bilevel, record, write, change, failure):
    change(record)
    status, found = bilevel("certify", write(record))
    assert (status, found["passed"], found["shows"]) == (1, False, [])
    assert failure in " ".join(found["failures"])


def test_a_result_without_a_solution_fails(bilevel, tmp_path):
    EPMP(DAY).solve("highs", time_limit=0, formulation="paper").save(tmp_path / "none.json")
    status, found = bilevel("certify", tmp_path / "none.json")
    assert (status, found["failures"]) == (1, ["it holds no solution; its status is 'no_solution'"])


def test_a_result_with_its_own_labels_passes(bilevel, tmp_path):
    data = EPMP(DAY).data.assign_coords(slot=pd.date_range("2025-01-01", periods=2, freq="h"))
    EPMP(data).solve("highs").save(tmp_path / "result.json")
    assert bilevel("certify", tmp_path / "result.json")[0] == 0


@pytest.mark.parametrize(
    ("solution", "status", "value"),
    [
        ({"price": [10, 8]}, 0, 13),
        ({"price": 10}, 0, 10),
        ({"price": 10, "objective": 11}, 1, 10),
        ({"price": [10, 8], "use": [[2, 0]], "peak": 2}, 0, 10),
        ({"price": [10, 9], "use": [[1, 1]]}, 1, None),
        ({"price": [10.0001, 8]}, 1, None),
    ],
)
def test_a_solution_of_any_instance(bilevel, write, solution, status, value):
    found = bilevel("certify", write(DAY, "day.json"), write(solution))
    assert (found[0], found[1]["objective"]) == (status, value and pytest.approx(value))


@pytest.mark.parametrize(
    "name", [NAME, "tlou-2x8-choice", "retailer-2x12-few", "dsm-1x8-coarse", "aggregator-1x24-plain"]
)
def test_the_librarys_own_solution_equals_the_best_known(bilevel, write, name):
    entry = library.entry(name).to_dict()
    for arguments in ([name], [write(entry)], [name, write(entry["solution"], "values.json")]):
        status, found = bilevel("certify", *arguments)
        assert (status, found["library"]["name"], found["library"]["verdict"]) == (0, name, "equal")


@pytest.mark.parametrize("name", ["retailer-2x12-few", "dsm-1x8-coarse", "aggregator-1x24-plain"])
def test_every_vector_may_be_given_by_label_in_any_order(bilevel, write, name):
    entry = library.entry(name).to_dict()
    solution = entry["solution"]
    for key, dims in entry["dims"].items():
        if len(dims) == 1:
            solution[key] = dict(reversed(list(zip(entry["coords"][dims[0]], solution[key], strict=True))))
    assert bilevel("certify", name, write(solution))[1]["library"]["verdict"] == "equal"

    key = "start" if "start" in solution else "task_start"
    label, slot = solution[key].popitem()
    for more, complaint in (({}, f"= {label}"), ({"kettle": slot}, "kettle"), ({label: "noon"}, "noon")):
        status, reply = bilevel("certify", name, write(solution | {key: solution[key] | more}))
        assert status == 2 and complaint in reply["error"]


def test_a_result_passes_after_a_tool_has_written_every_number_as_a_float(bilevel, record, write):
    assert bilevel("certify", write(json.loads(json.dumps(record), parse_int=float)))[0] == 0


def test_a_load_that_does_not_follow_from_the_schedule_fails(bilevel, write):
    entry = library.entry("retailer-2x12-few").to_dict()
    entry["solution"]["total_load"][0] += 1
    for arguments in ([write(entry)], [entry["name"], write(entry["solution"], "values.json")]):
        assert "'total_load' does not agree" in bilevel("certify", *arguments)[1]["failures"][0]


def test_the_verdict_against_the_best_known(bilevel, write, monkeypatch, capfd):
    stored = library.entry(NAME)
    best, flat = write({"price": stored.solution.price.values.tolist()}), write({"price": 100}, "flat.json")
    status, found = bilevel("certify", NAME, flat)
    assert (status, found["library"]["verdict"]) == (0, "worse")
    assert found["library"]["improvement"] == pytest.approx(found["objective"] - stored.objective)
    for bound, verdict in ((stored.objective + 1, "better"), (stored.objective - 1, "beyond_bound")):
        weaker = library.Entry(**vars(shelf.read(NAME)) | {"objective": stored.objective - 2, "bound": bound})
        monkeypatch.setattr(library, "entry_of", lambda instance, weaker=weaker: weaker)
        assert bilevel("certify", NAME, best)[1]["library"]["verdict"] == verdict
    assert main(["certify", NAME, str(best)]) == 0
    assert "beats the best known value by 2," in capfd.readouterr().out


def test_the_library_refutes_a_false_proof(bilevel, write):
    entry = library.entry(NAME)
    score = entry.load().evaluate({"price": 100}).to_dict()
    claim = {"status": "optimal", "objective": score["optimistic"], "bound": score["optimistic"]}
    claim |= {"instance": entry.instance, "solution": score["best"], "dims": score["dims"], "coords": score["coords"]}
    status, found = bilevel("certify", write(claim))
    assert (status, found["library"]["verdict"]) == (1, None)
    assert "its bound is false" in found["failures"][0]


def test_a_result_for_other_data_fails_on_the_true_data(bilevel, record, write):
    status, found = bilevel("certify", write(DAY | {"peak_weight": 6}, "day.json"), write(record))
    assert (status, found["objective"]) == (1, pytest.approx(12))
    assert "other data" in found["notices"][0]


def test_values_that_give_way_to_the_best_reply_are_named(bilevel, write):
    _, found = bilevel("certify", write(DAY, "day.json"), write({"price": [10, 8], "use": [[2, 0]]}))
    assert (found["objective"], found["completed"]) == (pytest.approx(13), True)
    assert "your 'use' gave way" in found["notices"][0]


class Taxed(EPMP):
    def statement(self, m):
        super().statement(m)
        m.leader.maximize(m.leader.objective - m.variables["peak"])


def test_a_subclass_with_another_statement_cannot_be_checked(bilevel, tmp_path):
    Taxed(DAY).solve("highs").save(tmp_path / "result.json")
    status, reply = bilevel("certify", tmp_path / "result.json")
    assert status == 2 and "class Taxed" in reply["error"]


def test_a_pessimistic_result_says_what_is_left_open(bilevel, tmp_path):
    bm.load("retailer-1x8-few").solve("highs", pessimistic=True).save(tmp_path / "result.json")
    status, found = bilevel("certify", tmp_path / "result.json")
    assert status == 0 and any("worst of the tied" in line for line in found["does_not_show"])
    assert found["library"]["verdict"] is None


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda r: r.update(instance=None), "holds no instance"),
        (lambda r: r["instance"].update(jobs="jobs.csv"), "its instance: 'jobs' must be"),
        (lambda r: r["instance"].update(model="mine"), "mine"),
        (lambda r: r.update(objective="13"), "damaged"),
        (lambda r: r.update(nodes="3"), "damaged"),
        (lambda r: r.update(nodes=True), "damaged"),
        (lambda r: r.update(nodes=1.5), "damaged"),
        (lambda r: r.update(format=None, objective="13"), "damaged"),
        (lambda r: r.update(format=None, objective=10**400), "damaged"),
        (lambda r: r["dims"].pop("peak"), "no values for 'peak'"),
        (lambda r: r.clear() or r.update(DAY), "this is no result"),
    ],
)
def test_what_cannot_be_checked_is_bad_input(bilevel, record, write, change, complaint):
    change(record)
    status, reply = bilevel("certify", write(record))
    assert status == 2 and complaint in reply["error"]
