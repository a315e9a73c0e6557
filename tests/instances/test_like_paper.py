"""The generators' setting `like_paper`, against the figures that it was fitted to."""

import numpy as np
import pytest

from bilevel_models.formulations import EPMP, TLOU, Aggregator
from bilevel_models.formulations.tlou.published import TABLE_2
from bilevel_models.instances import library


@pytest.mark.parametrize("name", ["epmp-30x24-narrow", "tlou-2x12-level", "tlou-1x24-choice", "aggregator-3x12-plain"])
def test_without_it_a_seed_gives_the_stored_data(name):
    entry = library.entry(name)
    assert entry.load().generate(entry.recipe["seed"], **entry.recipe["parameters"]).to_dict() == entry.instance


def test_epmp_lowers_the_cap_and_the_inconvenience_alike():
    plain, fitted = (EPMP.generate(3, like_paper=on).data for on in (False, True))
    assert (fitted.price_cap == 85).all()
    assert fitted.inconvenience.values == pytest.approx(plain.inconvenience.values * 85 / 125, abs=0.01)
    assert fitted.drop_vars(["price_cap", "inconvenience"]).equals(plain.drop_vars(["price_cap", "inconvenience"]))
    assert (EPMP.generate(3, like_paper=True, price_cap=90).data.price_cap == 90).all()


@pytest.mark.parametrize("capacity", [0, 300])
def test_tlou_comes_within_three_points_of_the_papers_table(capacity):
    figures = TLOU.generate(0, like_paper=True, capacity=capacity).solve("highs", worst_case_time_limit=0).metrics
    ours = [100 * figures[f"{name}_share"] for name in ("shifted_load", "supplier_bill", "profit")]
    assert ours == pytest.approx([TABLE_2["high", capacity][at] for at in (0, 3, 8)], abs=3)


def test_tlou_keeps_the_days_energy_at_any_size():
    day = TLOU.generate(1, like_paper=True, slots=96, aggregators=3, noise=0.1).to_dict()
    assert np.sum([one["demand"] for one in day["aggregators"]]) * 0.12 == pytest.approx(824, abs=0.1)


def test_the_aggregator_flattens_the_load_of_the_same_homes():
    plain, fitted = (Aggregator.generate(0, homes=12, slots=12, like_paper=on) for on in (False, True))
    assert fitted.to_dict()["homes"] == plain.to_dict()["homes"]
    figures = fitted.solve("highs", gap=0.01).metrics
    assert figures["peak_to_average_after"] < 1.3 < 2 < figures["peak_to_average_before"]
