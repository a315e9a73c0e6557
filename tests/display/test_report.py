"""The report page, its flags, and what a notebook shows."""

import base64
import json
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from helpers.examples import tolls, two_jobs
from helpers.retailer_day import DAY

import bilevel_models as bm
from bilevel_models.formulations import EPMP, Retailer
from bilevel_models.results.panels import Panel

MARKUP = '</td><script src="x">&amp;'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.rows, self.words = set(), [], [], []
        self.feed(source)
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        self.rows += [[]] * (tag == "tr")

    def handle_data(self, data):
        self.words += [data] * (self.lasttag != "style")
        if self.lasttag in ("td", "th") and data.strip():
            self.rows[-1].append(data)


@pytest.fixture(scope="module")
def result():
    instance = two_jobs(note=MARKUP)
    instance["jobs"][1]["customer"] = MARKUP
    return EPMP(instance).solve("highs")


@pytest.fixture
def page_of(tmp_path):
    def page(result):
        result.report(tmp_path / "page.html")
        return Page((tmp_path / "page.html").read_text(encoding="utf-8"))

    return page


def test_the_page_is_whole_and_its_labels_stay_text(result, page_of):
    page = page_of(replace(result, notices=[MARKUP + "\ud800"], metrics={MARKUP: 1.5}))
    assert "Proven optimal" in page.text
    assert "gives 20, which is worse by 6 (23.1%)" in page.text
    assert ["1", "8", "10", "2", "0"] in page.rows
    assert [f"{MARKUP}/car", "0 to 1", "2", "1 (2)"] in page.rows
    assert all(row in page.rows for row in ([MARKUP, "1.5"], ["method", "tree"], ["bilevel-models", bm.__version__]))
    assert "script" not in page.tags
    assert all(link.startswith("data:") for link in page.links)
    picture = ElementTree.fromstring(base64.b64decode(page.links[1].partition(",")[2]))
    assert {"Tariff", f"{MARKUP}/car"} <= {element.text for element in picture.iter()}


def test_a_retailers_tables_tell_the_time(page_of):
    page = page_of(replace(Retailer(DAY).solve("highs"), history=None))
    assert ["1", "2", "3", "01:00", "02:00", "3", "1", "5"] in page.rows
    assert ["oven", "0 to 3", "1", "1", "00:30", "01:00"] in page.rows


NOTHING = {"objective": None, "gap": None, "certified": False, "pessimistic": None}
CUT = {"kind": "rows", "name": "mine", "source": "user", "valid": True}


@pytest.mark.parametrize(
    ("changes", "said", "not_said"),
    [
        (
            {"status": "feasible", "bound": 39.0, "gap": 0.5},
            "better than 39; the gap to the value found is 50%",
            "optimal",
        ),
        ({"status": "feasible", "bound": None, "gap": None}, "There is no proven bound", "It is proved"),
        ({"status": "unattained"}, "none reaches it", "optimal"),
        ({"status": "no_solution", "bound": None} | NOTHING, "does not prove that there is none", "check"),
        ({"status": "infeasible", "infeasibility": {"message": "a clash"}} | NOTHING, "cause: a clash", "Worst case"),
        ({"pessimistic": None, "pessimistic_bracket": [None, 22.0]}, "no better than 22. It may be far worse", "stays"),
        ({"pessimistic": None, "pessimistic_bracket": [18.0, 22.0]}, "no worse than 18", "far worse"),
        ({"pessimistic": None}, "it was not computed", "stays"),
        ({"settings": {"margin": 0.5}}, "no decision that keeps the margin of 0.5", "best for the leader"),
        ({"additions": [CUT]}, "declared valid and not checked: mine", "no proven bound"),
    ],
)
def test_the_page_says_no_more_than_the_result_proves(result, page_of, changes, said, not_said):
    page = page_of(replace(result, solution=xr.Dataset(), history=None, **changes))
    assert said in page.text
    assert not_said not in page.text.partition("How it was solved")[0]


def test_huge_tables_are_cut_and_say_so(result, page_of):
    solution = xr.Dataset({"flow": (("from", "to"), np.triu(np.ones((400, 400))))})
    page = page_of(replace(result, solution=solution, instance=None, history=None))
    assert "The first 300 of 80,200 rows." in page.text
    assert len(page.rows) < 400


@pytest.fixture
def instance(tmp_path):
    (tmp_path / "day.json").write_text(json.dumps(two_jobs()))
    return tmp_path / "day.json"


def test_the_commands_write_their_pictures(bilevel, instance, tmp_path):
    saved, figure, page = (tmp_path / name for name in ("result.json", "figure.PNG", "page.html"))
    status, record = bilevel("solve", instance, "--solver", "highs", "-o", saved, "--plot", figure, "--report", page)
    assert (status, record["history"]["objective"][-1]) == (0, record["objective"])
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert "Proven optimal" in page.read_text(encoding="utf-8")
    assert bilevel("evaluate", instance, saved, "--solver", "highs", "--plot", tmp_path / "score.svg")[0] == 0
    assert "Worst tied reply: 20" in (tmp_path / "score.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--plot", "figure.jpg"], "saved as .png, .svg, .pdf"),
        (["--plot", ""], "no possible name"),
        (["--report", "page.pdf"], "saved as .html"),
        (["--report", "nowhere/page.html"], "does not exist"),
        (["--report", "link.html"], "would overwrite the instance"),
        (["--plot", "a.svg", "--checkpoint", "a.svg"], "would overwrite the checkpoint"),
    ],
)
def test_bad_paths_are_refused_before_the_solve(bilevel, instance, tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link.html").hardlink_to(instance)
    status, record = bilevel("solve", instance, "-o", "result.json", *flags)
    assert (status, list(record), message in record["error"]) == (2, ["error"], True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["day.json", "link.html"]


def test_a_picture_that_fails_costs_neither_the_answer_nor_the_page(bilevel, instance, tmp_path, monkeypatch):
    def misfit(self, solution):
        return [Panel("Tariff", lines={"price": solution.price}, references={"cap": "high"})]

    monkeypatch.setattr(EPMP, "panels", misfit)
    saved, figure, page = (tmp_path / name for name in ("result.json", "figure.png", "page.html"))
    status, record = bilevel("solve", instance, "--solver", "highs", "-o", saved, "--plot", figure, "--report", page)
    assert (status, record["objective"], bm.load_result(saved).objective) == (2, pytest.approx(26), pytest.approx(26))
    assert ("could not be drawn" in record["error"], figure.exists()) == (True, False)
    assert ["1", "8"] in Page(page.read_text(encoding="utf-8")).rows


def test_a_notebook_shows_results_and_scores(result):
    shown = Page(replace(result, notices=[MARKUP])._repr_html_())
    assert all(
        row in shown.rows for row in (["objective", "26 (max)"], ["notice", MARKUP], ["price", "slot: 2", "10, 8"])
    )
    assert "script" not in shown.tags
    assert ["pessimistic", "20"] in Page(EPMP(two_jobs()).evaluate({"price": [10, 8]})._repr_html_()).rows
    crowded = replace(result, metrics={"bills": dict.fromkeys(map(str, range(10_000)), 1.0)})
    assert len(crowded._repr_html_()) < 10_000


def test_a_notebook_shows_comparisons():
    def guess(problem, rng, budget):
        return {"price": [10, 8]}

    shown = Page(bm.compare(EPMP(two_jobs()), {MARKUP: guess}, runs=1, solver="highs")._repr_html_())
    assert ["gaps are to", "the proven optimum"] in shown.rows
    assert shown.rows[-1][:4] == [MARKUP, "1", "100", "26"]
    assert "script" not in shown.tags


def test_a_notebook_shows_models_however_far_they_are_built():
    m = bm.Model()
    assert ["leader", "no objective yet", "none", "none"] in Page(m._repr_html_()).rows
    for number in range(100):
        m.add_follower(f"{MARKUP}{number}")
    assert "script" not in Page(m._repr_html_()).tags
    assert (len(m._repr_html_()) < 10_000, repr(m).endswith("and 89 more followers")) == (True, True)
    assert ["drivers", "min", "flow[road: 3]", "trips"] in Page(tolls()._repr_html_()).rows

    model = EPMP(two_jobs())
    assert (repr(model), repr(EPMP.__new__(EPMP))) == ("<EPMP (slot: 2, job: 2)>", "<EPMP>")
    assert ["price_cap", "slot: 2", "10, 10"] in Page(model._repr_html_()).rows
    r = model.reformulate()
    r.add_constraints(r.variable("peak") <= 3, name="mine")
    assert ["your additions", "mine (not proven)"] in Page(r._repr_html_()).rows
    assert "demand[job: 2]" in repr(r)
    assert "begins[appliance: 1, slot: 4]" in repr(Retailer(DAY).reformulate())
