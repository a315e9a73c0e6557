"""The five studies at a small scale, and their published figures against the papers' text."""

import csv
import re

import numpy as np
import pytest

from bilevel_models.experiments.studies import trial
from bilevel_models.experiments.studies.outcome import Outcome
from bilevel_models.experiments.studies.runner import reproduce
from bilevel_models.experiments.studies.study import Rerun
from bilevel_models.experiments.studies.trial import Trial
from bilevel_models.formulations import DSM, EPMP
from bilevel_models.formulations.aggregator import published as aggregator_paper
from bilevel_models.formulations.aggregator import study as aggregator
from bilevel_models.formulations.dsm import published as dsm_paper
from bilevel_models.formulations.dsm import study as dsm
from bilevel_models.formulations.epmp import published as epmp_paper
from bilevel_models.formulations.epmp import study as epmp
from bilevel_models.formulations.retailer import published as retailer_paper
from bilevel_models.formulations.retailer import study as retailer
from bilevel_models.formulations.retailer import study_tables as retailer_tables
from bilevel_models.formulations.tlou import published as tlou_paper
from bilevel_models.formulations.tlou import study as tlou

MODULES = {"epmp": epmp, "tlou": tlou, "retailer": retailer, "dsm": dsm, "aggregator": aggregator}
FIGURES = {"epmp": "34567", "tlou": "2345678", "retailer": "2345678", "dsm": "5678", "aggregator": "12"}


@pytest.fixture
def small(monkeypatch):
    def run(model, *scale):
        monkeypatch.setattr(MODULES[model], "QUICK", MODULES[model].Scale(*scale))
        study = reproduce(model, quick=True, solver="highs")
        assert not study.errors
        assert list(study.figures) == [f"figure{number}" for number in FIGURES[model]]
        return study

    return run


def rows(study, table):
    """By the row's labels."""
    found = study.tables[table]
    return {tuple(row[label] for label in found.labels): row for row in found.records()}


def test_epmp(small, monkeypatch):
    monkeypatch.setattr(epmp, "WEIGHTS", (800, 1000))
    study = small("epmp", 1, 1, 60)
    assert study.counts == {"optimal": 8}
    means, costs = rows(study, "means"), rows(study, "table2")
    # One job. A unit of peak sells at most 8 units at 85, so at a weight of 1000 all is best left to the rival.
    assert means["20%", "competition", 1000]["net revenue"] == pytest.approx(0, abs=1e-6)
    # In the base case it pays 85 for each unit, and its peak is its power.
    (job,) = EPMP.generate(0, jobs=1, width=1).to_dict()["jobs"]
    assert means["100%", "monopoly", 800]["base net revenue"] == 85 * job["energy"] - 800 * job["max_power"]
    bills = [costs["monopoly", weight]["bill computed"] for weight in (800, 1000)]
    assert costs["monopoly", "average"]["bill computed"] == pytest.approx(np.mean(bills))
    assert costs["competition", 800]["delay published"] == 11.84
    effort = rows(study, "table4")["competition", 800]
    assert [effort[f"{name} published"] for name in ("seconds", "gap %", "unsolved")] == [2350.67, 3.73, 4]
    assert effort["unsolved difference"] == -4


def test_epmp_counts_an_unproven_solve_as_unsolved():
    group = [Outcome("optimal", seconds=2, gap=0), Outcome("feasible", seconds=9, gap=0.04), Outcome("not_run")]
    cells = {(1.0, market, weight): group for market in epmp_paper.MARKETS for weight in epmp_paper.WEIGHTS}
    row = epmp._effort(4, 1.0, cells, 3, 9).rows[0]
    assert (row.computed, row.status) == ([2, 4, 1], "1 optimal, 1 feasible (gap 4%), 1 not_run")


def test_tlou(small, monkeypatch):
    monkeypatch.setattr(tlou, "_WEIGHTS", [tlou._WEIGHT])
    study = small("tlou", 3, 600, 60)
    table = rows(study, "table2")
    for row in table.values():
        ours = {name: row[f"{name} computed"] for name in study.tables["table2"].quantities}
        assert ours["shifting"] + ours["to supplier"] + ours["to rival"] == pytest.approx(ours["total"])
        assert ours["income"] - ours["operating"] == pytest.approx(ours["profit"])
        # The homes can buy all from the rival, and no kWh earns more than 12 - 4 of its 12 cents.
        assert ours["total"] <= 100 + 1e-6 and 0 < ours["profit"] <= 100 * 8 / 12
    plain, tiered = (table["high", capacity]["profit computed"] for capacity in (0, 300))
    claims = rows(study, "claims")
    assert claims["profit at 300 kW above that at 0, %",]["value computed"] == pytest.approx(100 * (tiered / plain - 1))
    assert claims["base cost, dollars",]["value computed"] == pytest.approx(824, abs=0.05)
    assert tiered >= plain - 1e-4  # equal low and high prices are one of its tariffs


def test_aggregator(small):
    study = small("aggregator", (2,), 6, 60)
    times = rows(study, "table1_times")
    # One cluster is the whole problem.
    assert times[2, "dh, K=10"]["objective"] == pytest.approx(times[2, "central"]["objective"], rel=1e-2)
    assert rows(study, "table2")[2,]["seconds computed"] == pytest.approx(times[2, "dh, K=1"]["seconds computed"] / 2)
    assert rows(study, "peak_to_average")[10000, "dh"]["after computed"] is None


def test_without_a_proof_the_gap_of_dh_is_a_bracket():
    outcomes = {
        "central": Outcome("feasible", objective=99, bound=90, gap=9 / 99),
        "dh, K=1": Outcome("feasible", objective=100),
        "dh, K=10": Outcome("no_solution", "time_limit"),
        "decomposed": Outcome("feasible", objective=98, bound=97, gap=1 / 98),
    }
    alone, clustered = aggregator._gaps({500: outcomes}).records()
    assert (alone["gap % published"], alone["gap % computed"], alone["at most"]) == pytest.approx((0.045, 2, 3))
    assert (alone["loss published"], alone["loss computed"], alone["loss a home computed"]) == (10, 2, 2 / 500)
    assert clustered["gap % computed"] is None and "time limit" in clustered["status"]


def test_the_papers_methods_go_as_far_as_the_time_limit_lets_them():
    def timed(cases, limit):
        """dh takes 1 or 0.1 s a home, and central meets the limit from 50 homes on."""
        homes = int(next(iter(cases.values())).label.split()[0])
        seconds = {"central": homes**2, "dh, K=1": homes, "dh, K=10": homes / 10, "decomposed": homes}
        stop = {name: "time_limit" if seconds[name] > limit else "gap_closed" for name in cases}
        return {name: Outcome("no_solution", stop[name], cpu_seconds=min(seconds[name], limit)) for name in cases}

    rerun = Rerun(time_limit=120)
    rerun.solve = timed
    reached = {name: homes for homes, name in rows(aggregator.study(rerun), "table1_times")}
    assert reached == {"central": 50, "dh, K=1": 100, "dh, K=10": 1000, "decomposed": 10000}


def test_retailer(small, monkeypatch):
    def only_some(rerun, contenders, *counts):
        chosen = {key: contenders[key] for key in [("restricted", "blpso"), ("base", "blea"), ("extended", "hblea")]}
        return {key: [] for key in contenders} | trial.run_trials(rerun, chosen, *counts)

    monkeypatch.setattr(retailer, "run_trials", only_some)
    study = small("retailer", 1, 1, 2, 60)
    profits, runs = rows(study, "table3"), rows(study, "runs")
    for profile, optimum in {"base": 1838.34703, "restricted": 1831.00956, "extended": 1492.74812}.items():
        assert profits[profile, "exact"]["best computed"] == pytest.approx(optimum)
        for name in retailer_paper.HEURISTICS:
            made = [row for key, row in runs.items() if key[:2] == (profile, name)]
            valid = [row["claimed"] for row in made if row["status"] == "feasible"]
            assert profits[profile, name]["best computed"] == max(valid, default=None)
            assert all(profit <= optimum + 1e-3 for profit in valid)
    prices = [rows(study, "table4")["extended", "hblea"][f"period {number} computed"] for number in range(1, 8)]
    assert np.average(prices, weights=[28, 10, 6, 16, 16, 8, 12]) == pytest.approx(0.116)
    assert rows(study, "table5")["base", "exact"]["vehicle computed"] == 5
    scored = rows(study, "published_solutions")
    assert all(abs(row["profit difference"]) < 0.25 and abs(row["bill difference"]) < 0.25 for row in scored.values())
    regrets = {key: round(row["regret"], 1) for key, row in scored.items() if row["status"] != "valid"}
    assert regrets == {("restricted", "blpso"): 48.9, ("extended", "blpso"): 7.5}


def test_runs_go_on_until_enough_are_valid(monkeypatch):
    def scripted(statuses, seed, number, solver):
        return {"status": statuses.options[number], "seconds": 1}

    monkeypatch.setattr(trial, "_trial", scripted)
    good, bad = "feasible", "wrong_reply"
    scripts = {"second": [bad, good, bad, good, good], "never": [bad] * 9, "breaks": [bad, good]}
    contenders = {name: trial.Contender(name, None, name, (), script) for name, script in scripts.items()}
    assert {name: trial.tally(made) for name, made in trial.run_trials(Rerun(), contenders, 2, most=5).items()} == {
        "second": "2 valid of 4 runs",
        "never": "0 valid of 5 runs",
        "breaks": "1 valid of 2 runs, 1 failed",
    }


def test_the_kruskal_wallis_test_takes_only_valid_runs():
    profits = dict(zip(retailer_paper.HEURISTICS, ([1, 2, 3], [4, 5, 6], [7, 8, 9]), strict=True))
    trials = {
        (profile, name): [Trial("feasible", value) for value in profits[name]] + [Trial("wrong_reply", 99)]
        for profile, name in retailer_paper.PROFITS
    }
    row = retailer_tables.significance(trials).records()[0]
    # 12 / (9 * 10) * (36 + 225 + 576) / 3 - 3 * 10, on two degrees of freedom.
    assert (row["H"], row["p"], row["computed"]) == (pytest.approx(7.2), pytest.approx(np.exp(-3.6)), "differ")


def test_dsm(small, monkeypatch):
    monkeypatch.setattr(dsm, "instance", lambda objective: DSM.generate(1, objective=objective, users=2, slots=12))
    study = small("dsm", 1, 3, 0.02, 60)
    loads, money = rows(study, "table2"), rows(study, "table3")
    load = np.zeros(12)
    for user in dsm.instance("flatten").to_dict()["users"]:
        load += user["base_load"]
        for appliance in user["appliances"]:
            load[appliance["usual_start"] :][: len(appliance["cycle"])] += appliance["cycle"]
    assert loads["unscheduled", "flat price"]["spread computed"] == pytest.approx(12 * load.var())
    assert money["unscheduled", "flat price"]["revenue computed"] == pytest.approx(4 * load.sum())
    solves, runs = rows(study, "solves"), rows(study, "runs")
    for kind in ("optimistic", "pessimistic"):
        assert loads["flatten", kind]["spread computed"] == pytest.approx(solves[f"flatten, {kind}",]["objective"])
        assert money["profit", kind]["profit computed"] == pytest.approx(solves[f"profit, {kind}",]["objective"])
    assert money["profit", "ga"]["profit computed"] == pytest.approx(runs["profit", 0]["claimed"])


@pytest.mark.parametrize("model", MODULES)
def test_a_full_study_that_is_stopped_at_once_still_has_every_table_and_figure(model):
    rerun = Rerun()
    rerun._stop.set()
    study = MODULES[model].study(rerun)
    assert len(study.figures) == len(FIGURES[model])
    for table in study.tables.values():
        assert all(len(row.computed) == len(table.quantities) for row in table.rows)
        assert not any("optimal" in row.status for row in table.rows)
    paper_size = {"epmp": 2 * 2 * 5 * 10, "tlou": 3 + 21 + 4, "retailer": 3, "dsm": 4, "aggregator": 4 * 9}
    assert len(rerun._solves) == paper_size[model]


def printed(shared, model, start, end):
    """The numbers on each line of the paper between two phrases."""
    text = (shared / "papers" / f"{model}.txt").read_text(encoding="utf-8").partition(start)[2].partition(end)[0]
    return [tuple(map(float, re.findall(r"\d+(?:\.\d+)?", line))) for line in text.splitlines()]


def test_the_published_tables_are_those_of_the_papers(shared):
    def check(model, start, end, table):
        ours = [tuple(value for value in row if value is not None) for row in table]
        lines = [line for line in printed(shared, model, start, end) if len(line) >= min(map(len, ours))]
        assert [line[-len(row) :] for line, row in zip(lines, ours, strict=True)] == ours

    check("epmp", "20% TWW instances (BC = 100%)", "for customer", epmp_paper.COSTS[0.2].values())
    check("epmp", "100% TWW instances (BC = 100%)", "(BC). For", epmp_paper.COSTS[1.0].values())
    check("epmp", "Table 3: Comparison", "Table 4", epmp_paper.EFFORT[0.2].values())
    check("epmp", "Table 4: Comparison", "its inconvenience", epmp_paper.EFFORT[1.0].values())
    check("tlou", "100.0\t0.0\t0.0\t0.0", "Table 2:", tlou_paper.TABLE_2.values())
    check("retailer", "Table 3. Retailer", "Table 4.", retailer_paper.PROFITS.values())
    check("retailer", "[85, 96]", "Table 5.", retailer_paper.PRICES.values())
    check("retailer", "Table 6. Run", "The load diagrams", retailer_paper.SECONDS.values())
    check("dsm", "Average electricity bill [", "Table 3", dsm_paper.TABLE_2.values())
    check("dsm", "Revenue\tCost\tProfit", "peak hours", dsm_paper.TABLE_3.values())
    check(
        "aggregator", "(K=1) (K=10) (K=1) (K=10)", "CA can", [(n, *row) for n, row in aggregator_paper.TABLE_1.items()]
    )
    sizes, seconds = list(aggregator_paper.TABLE_2), list(aggregator_paper.TABLE_2.values())
    sizes_and_seconds = [sizes[:5], [*seconds[:2], 146, *seconds[3:5]], sizes[5:], [1.88, 498, 503, 5.03]]
    # The extracted text has lost three decimal points, so Table 1 vouches for them.
    check("aggregator", "distributed implementation.", "Our approach", sizes_and_seconds)
    assert seconds == [pytest.approx(aggregator_paper.TABLE_1[n][1] / n, abs=0.005) for n in sizes]
    starts = [line[::2] for line in printed(shared, "retailer", "Table 5. Appliance", "Fig. 5") if len(line) == 10]
    assert starts == list(retailer_paper.STARTS.values())
    for row in csv.DictReader((shared / "retailer" / "published.csv").read_text().splitlines()):
        assert [int(slot) + 1 for slot in row["start"].split()] == list(
            retailer_paper.STARTS[row["profile"], row["heuristic"]]
        )


def test_the_published_averages_follow_from_their_rows():
    for table in epmp_paper.COSTS.values():
        assert np.mean([table[weight] for weight in epmp_paper.WEIGHTS], axis=0) == pytest.approx(
            table["average"], abs=0.011
        )
