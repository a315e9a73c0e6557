"""Written interdiction files, against text worked out by hand, a brute force, and published files."""

from itertools import product

import highspy
import numpy as np
import pytest
from helpers.examples import along
from helpers.reference_data import SHARED

import bilevel_models as bm
from bilevel_models.instances.mibs.auxiliary import parse_auxiliary
from bilevel_models.instances.mibs.mps import parse_mps
from bilevel_models.instances.mibs.text import read_text


def van(change=None):
    """Goods worth 5, 4 and 3 fill a van of 2. The budget bans the first (which leaves 7), or both others (5)."""
    m, worth, zero = bm.Model(), along("i", [5, 4, 3]), along("i", [0, 0, 0])
    top = {"three values": 2, "fixed binary": along("i", [1, 1, 0])}.get(change, 1)
    x = m.leader.add_variables(zero, top, name="ban", integer=change != "continuous leader")
    f = m.add_follower("van")
    y = f.add_variables(zero - (change == "negative reply"), 1, name="take", integer=True)
    spent, value = (along("i", [2, 1, 1]) * x).sum(), (worth * y).sum()
    budgets = {"equal budget": spent == 2, "reply in budget": spent + y.sum() <= 4}
    (f if change == "follower's budget" else m.leader).add_constraints(budgets.get(change, spent <= 2), name="budget")
    f.add_constraints(y.sum() + (change == "binary in load") * x.sel(i=0) <= 2, name="load")
    blocking = {
        "partial block": 2 * y + x <= 2,
        "overblock": y + 2 * x <= 1,
        "enabling": y <= x,
        "forcing": x - y <= 1,
        "equal block": y + x == 1,
        "one blocks all": y + x.sel(i=0, drop=True) <= 1,
        "all block one": y.sel(i=0, drop=True) + x <= 1,
    }
    mask = along("i", [True, True, change != "unblocked reply"])
    (m.leader if change == "leader's blocks" else f).add_constraints(blocking.get(change, y + x <= 1), mask=mask)
    if change == "second budget":
        m.leader.add_constraints(x.sum() <= 1)
    if change == "further binary":
        m.leader.add_variables(name="spare", binary=True)
    f.maximize(value)
    m.leader.minimize({"priced binary": value + x.sum(), "constant": value + 1}.get(change, value))
    return m


def test_the_files_of_an_interdiction_problem(tmp_path):
    written = van().write_mibs(tmp_path / "van.mps")
    assert (written["form"], written["columns"], written["follower_rows"]) == ("interdiction", 6, 4)
    assert written["blockers"] == {f"take({i})": f"ban({i})" for i in range(3)}
    aux = "N 3 M 4 LC 3 LC 4 LC 5 LR 1 LR 2 LR 3 LR 4 LO -5 LO -4 LO -3 OS 1 IC 2 IC 1 IC 1 IB 2"
    assert (tmp_path / "van.aux").read_text().split() == aux.split()
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(str(tmp_path / "van.mps"))
    lp = reader.getLp()
    assert (list(lp.col_cost_), list(lp.col_upper_), list(lp.row_upper_)) == ([-5, -4, -3], [1, 1, 1], [2])
    assert "* ban(2) blocks take(2)\n" in (tmp_path / "van.mps").read_text()


def test_the_general_form_on_request(tmp_path, bilevel):
    van().write_mibs(tmp_path / "van.mps", general=True)
    for flags, form, name in [([], "interdiction", "block take(0)"), (["--general"], "general", "ban(0)")]:
        _, written = bilevel("export", tmp_path / "van.mps", "-o", tmp_path / "out.mps", "--bilevel", *flags)
        _, solved = bilevel("solve", tmp_path / "out.mps", "--solver", "highs")
        assert (written["form"], solved["objective"], solved["coords"]["leader_column"][0]) == (form, 5, name)


@pytest.mark.parametrize(
    "change",
    [
        *("continuous leader", "three values", "fixed binary", "further binary", "priced binary", "constant"),
        *("second budget", "equal budget", "reply in budget", "follower's budget", "binary in load", "negative reply"),
        *("partial block", "overblock", "enabling", "forcing", "equal block", "leader's blocks"),
        *("one blocks all", "all block one", "unblocked reply"),
    ],
)
def test_a_near_miss_keeps_the_general_form(tmp_path, change):
    written = van(change).write_mibs(tmp_path / "van.mps")
    assert (written["form"], written["blockers"]) == ("general", {})
    assert "IB" not in (tmp_path / "van.aux").read_text()


@pytest.mark.parametrize("seed", range(6))
def test_a_disguised_problem_keeps_its_optimum(tmp_path, seed):
    """Shuffled pairs, scaled and reversed rows, caps on either side of the bounds, and objectives that differ."""
    rng = np.random.default_rng(seed)
    worth, harm, weight, price = rng.integers(1, 9, (4, 4))
    cap, bound, order = rng.permutation([0, 1, 2.5, 3]), rng.choice([1, 2, np.inf], 4), rng.permutation(4)
    budget, room, sign = price.sum() // 3, weight.sum(), (1, -1)[seed % 2]
    m = bm.Model()
    f = m.add_follower("f")
    y = f.add_variables(0, along("i", bound), name="y", integer=True)
    x = m.leader.add_variables(coords=y.coords, name="x", binary=True)
    for i in rng.permutation(4):
        scale = rng.choice([0.1, 1, 3])
        f.add_constraints(scale * cap[i] * (1 - x.sel(i=order[i], drop=True)) >= scale * y.sel(i=i, drop=True))
    f.add_constraints(-(along("i", weight) * y).sum() >= -room)
    m.leader.add_constraints(-(along("i", price) * x).sum() >= -budget)
    f.maximize((along("i", worth) * y).sum())
    (m.leader.minimize if sign > 0 else m.leader.maximize)((along("i", sign * harm) * y).sum())

    def outcome(bans):
        tops = (np.minimum(cap, bound) * (1 - bans[order])).astype(int)
        replies = [reply for reply in product(*map(range, tops + 1)) if weight @ reply <= room]
        return min((-worth @ reply, harm @ reply) for reply in replies)[1]

    optimum = min(outcome(np.array(bans)) for bans in product((0, 1), repeat=4) if price @ bans <= budget)
    written = m.write_mibs(tmp_path / "out.mps")
    assert (written["form"], written["negated"]) == ("interdiction", sign < 0)
    assert written["blockers"] == {f"y({i})": f"x({order[i]})" for i in range(4)}
    loaded = bm.load(tmp_path / "out.mps")
    assert loaded.solve("highs").objective == pytest.approx(optimum)
    loaded.write_mibs(tmp_path / "again.mps")
    assert (tmp_path / "again.aux").read_text() == (tmp_path / "out.aux").read_text()


def test_continuous_followers_without_rows_of_their_own(tmp_path):
    """Each takes all of its pipe that is open. Closing the wider leaves 0.5."""
    m = bm.Model()
    x, flows = m.leader.add_variables(along("i", [0, 0]), name="x", binary=True), []
    for i, width in enumerate([0.5, 1.5]):
        f = m.add_follower(f"f{i}")
        flows.append(f.add_variables(0, name=f"flow{i}"))
        f.add_constraints(flows[i] <= width * (1 - x.sel(i=i)))
        f.maximize(flows[i])
    m.leader.add_constraints(x.sum() <= 1)
    m.leader.minimize(flows[0] + flows[1])
    assert m.write_mibs(tmp_path / "out.mps")["form"] == "interdiction"
    assert bm.load(tmp_path / "out.mps").solve("highs").objective == pytest.approx(0.5)


def content(mps, aux):
    program, listed = parse_mps(read_text(mps)), parse_auxiliary(read_text(aux))
    arrays = [getattr(program, name) for name in ("cost", "lower", "upper", "integer", "row_lower", "row_upper")]
    indices = [word.text for word in listed.columns + listed.rows]
    numbers = [array.tolist() for array in (*arrays, program.matrix.toarray())]
    return (
        program.columns,
        program.rows,
        numbers,
        indices,
        listed.cost,
        listed.sense,
        listed.blocking_cost,
        listed.budget,
    )


@pytest.mark.parametrize(
    "name", ["mibs/K5010W02.KNP.mps", "mibs/2AP05-13.mps", "medium/K5050W12.KNP.mps.gz", "medium/2AP05-1.mps.gz"]
)
def test_published_files_are_written_as_they_came(tmp_path, name):
    if not (path := SHARED / "outside" / name).exists():
        pytest.skip("needs the reference data")
    bm.load(path).write_mibs(tmp_path / "out.mps")
    aux = path.with_name(path.name.partition(".mps")[0] + ".aux")
    assert content(tmp_path / "out.mps", tmp_path / "out.aux") == content(path, aux)
