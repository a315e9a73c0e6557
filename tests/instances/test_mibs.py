"""MPS + AUX files of our own, against values worked out by hand and against HiGHS's reader."""

import gzip
import json
import random
import re

import highspy
import numpy as np
import pytest
from helpers.examples import along, large_dual, tolls
from helpers.random_models import disagreement, linear_model
from helpers.reference_data import listed

import bilevel_models as bm
from bilevel_models.api.mibs import MibsModel
from bilevel_models.instances.mibs import text
from bilevel_models.instances.mibs.mps import parse_mps

INF = np.inf
# The follower makes as much as it may, min(stock + 1, 8 - stock), and the leader's quota admits 4 of it.
# The leader's 3 * make - stock is 9 at a stock of 3, and 8 at 4. Between them the quota is broken.
MPS = """\
NAME plant
ROWS
 L supply
 N cost
 L quota
 L room
COLUMNS
    make cost -3 supply 1
    make quota 1 room 1
    stock cost 1 supply -1
    stock room 1
RHS
    RHS supply 1 room 8
    RHS quota 4
BOUNDS
 UP BND stock 6
ENDATA
"""
AUX = "N 1\nM 2\nLC 0\nLR 0\nLR 2\nLO 2\nOS -1\n"
SECTIONS = "@NUMVARS 1\n@NUMCONSTRS 2\n@VARSBEGIN\nmake -2.\n@VARSEND\n@CONSTRSBEGIN\nroom\nsupply\n@CONSTRSEND\n"
# Goods worth 5, 4 and 3 fill a van of 2. The budget blocks the first (which leaves 7), or both others (5).
VAN = (
    "NAME van\nROWS\n N value\n L load\nCOLUMNS\n a value -5 load 1\n b value -4 load 1\n c value -3 load 1\n"
    "RHS\n R load 2\nBOUNDS\n UP B a 1\n UP B b 1\n UP B c 2\nENDATA\n"
)
VAN_AUX = "N 3 M 4 LC 3 LC 4 LC 5 LR 1 LR 2 LR 3 LR 4 LO 5 LO 4 LO 3 OS -1 IC 2 IC 1 IC 1 IB 2"
STRANGE = "RANGES OBJSENSE MAX 'MARKER' 'INTORG' BV FR MI UI E G IB @NAME # * 0 -1 1e30 -inf 1e-90 9e19 ²"


@pytest.fixture
def files(tmp_path):
    def write(mps=MPS, aux=AUX, names=("plant.mps", "plant.aux")):
        for name, content in zip(names, (mps, aux), strict=True):
            content = content.encode() if isinstance(content, str) else content
            (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
        return tmp_path / names[0]

    return write


def changed(content, old, new):
    assert old in content
    return content.replace(old, new, 1)


def problem_of(mps=MPS, aux=AUX):
    return MibsModel({"mps": mps, "aux": aux})._stated()


def program_of(mps):
    return parse_mps(text.Text("file", mps))


def test_a_solution_has_the_names_of_the_file(files):
    result = bm.load(files()).solve("highs")
    assert (result.status, result.objective, result.notices) == ("optimal", pytest.approx(-9), [])
    assert result.solution.leader.to_series().to_dict() == pytest.approx({"stock": 3})
    assert result.solution.follower.to_series().to_dict() == pytest.approx({"make": 4})
    assert result.duals.follower_rows.to_series().to_dict() == pytest.approx({"supply": 2, "room": 0})


@pytest.mark.parametrize(
    "aux",
    [
        "  OS -1.00 LO\n\n2. LR 2 LR 0 LC 0 M 2 N 1",
        "N 1 M 2 LC 0 LR 0 LR 2 LO -2",
        "N 1 M 2 LC make LR supply LR room LO -2 OS 1",
        SECTIONS + "@NAME\nPlant M of N\n@MPS\nplant.mps\n# written by N 7",
        changed(SECTIONS, "-2.", "2") + "@LP plant.lp @OBJSENSE MAX",
        changed(SECTIONS, "-2.", "2") + "@NAME\nOS -1",
        SECTIONS + "@OBJSENSE MIN",
        SECTIONS.replace("CONSTRS", "CONSTR"),
        "N 1 M 2 OS -1 @VARSBEGIN make 2 @CONSTSBEGIN supply room",
    ],
)
def test_every_spelling_of_the_aux_file(aux):
    problem = problem_of(aux=aux)
    assert problem.constraints["follower_rows"].labels() == ["follower_rows[supply]", "follower_rows[room]"]
    assert (problem.column_label(1), problem.costs.fixed.tolist()) == ("follower[make]", [0, -2])


@pytest.mark.parametrize(
    "mps",
    [
        MPS.replace("\n", "\r\n").encode("utf-16"),
        ("* Größe\n\n" + MPS.replace("\n", "\r") + "\x1a").encode("cp1252"),
        MPS.replace(" ", "\t").encode("utf-8-sig"),
        re.sub(r"(?m)^ +", "", MPS),
        MPS.replace("RHS supply", "supply").replace("RHS quota", "quota").replace("BND ", ""),
        MPS.replace("NAME plant\nROWS", "OBJSENSE\n MIN\nOBJNAME cost\nrows\n n spare").replace("room 8", "room .8D+1"),
        changed(changed(MPS, " L quota", " N spare\n L quota"), "stock room 1", "stock room 1 spare 7"),
        MPS.replace("\n", " $ room 2\n"),
        MPS.replace("\n", "   $note 2 on $ signs\n"),
        MPS.replace("\n", "\n              $ cost of period 1\n$\n$ period 1\n"),
        changed(changed(MPS, "    make quota", "    make $ more\n    make quota"), "BOUNDS", "    RHS $ none\nBOUNDS"),
    ],
)
def test_every_spelling_of_the_mps_file(files, mps):
    assert bm.load(files(mps))._stated().same_as(problem_of())


DOLLARS = """\
NAME $plant
OBJNAME $cost
ROWS
 N $cost
 L $
 L cap$
COLUMNS
 $m 'MARKER' 'INTORG'
 $x $cost 2 $ 3
 $m 'MARKER' 'INTEND'
 $ cap$ 4 $cost 5
RHS
 $rhs $ 6
 $rhs cap$ 7
BOUNDS
 UP $set $x 8
 FR $set $
ENDATA
"""


@pytest.mark.parametrize(("comment", "sets"), [("", True), ("", False), (" $ a note", True), (" $a note", False)])
def test_names_may_hold_a_dollar(comment, sets):
    mps = DOLLARS if sets else DOLLARS.replace(" $rhs", "").replace(" $set", "")
    program = program_of(mps.replace("\n", f"{comment}\n"))
    assert (program.columns, program.rows, program.cost.tolist()) == (["$x", "$"], ["$", "cap$"], [2, 5])
    assert (program.matrix.toarray().tolist(), program.row_upper.tolist()) == ([[3, 0], [0, 4]], [6, 7])
    assert list(zip(program.lower, program.upper, program.integer, strict=True)) == [(0, 8, True), (-INF, INF, False)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("$cost 5", "$cots 5", "line 11: the row '$cots' is not declared"),
        ("$x $cost", "$x cots", "line 9: the row 'cots' is not declared"),
        ("$rhs cap$ 7", "$rhs cap$ $7", "line 14: "),
        ("$set $x", "$set $y", "line 16: the column '$y' does not stand in COLUMNS"),
    ],
)
def test_a_misspelt_name_with_a_dollar_is_no_comment(old, new, message):
    with pytest.raises(bm.InputError, match=re.escape(message)):
        program_of(changed(DOLLARS, old, new))


@pytest.mark.parametrize(
    "names", [("a.b.mps.gz", "a.b.aux.gz"), ("a.mps.gz", "a.aux"), ("a.mps", "a.txt"), ("A.MPS", "A.AUX")]
)
def test_the_aux_file_is_found(files, names):
    assert bm.load(files(names=names))._stated().same_as(problem_of())


@pytest.mark.parametrize(
    ("marked", "entries", "expected"),
    [
        (False, "", (0, INF, False)),
        (True, "", (0, 1, True)),
        (True, "LO B x 0", (0, INF, True)),
        (True, "UP B x 7", (0, 7, True)),
        (True, "MI B x", (-INF, INF, True)),
        (True, "PL x", (0, INF, True)),
        (False, "BV B x 5.", (0, 1, True)),
        (False, "BV x 1", (0, 1, True)),
        (False, "UI B x 1e+30", (0, INF, True)),
        (False, "LI B x -3", (-3, INF, True)),
        (False, "LO B x -1e25;UP B x Infinity", (-INF, INF, False)),
        (False, "UP B x -2", (-INF, -2, False)),
        (False, "UP B x 0", (0, 0, False)),
        (False, "LO B x -5;UP B x -2", (-5, -2, False)),
        (False, "UP B x -2;LO B x -5", (-5, -2, False)),
        (False, "UP B x 4;MI B x", (-INF, 4, False)),
        (False, "FR B x", (-INF, INF, False)),
        (False, "FX x -2.5", (-2.5, -2.5, False)),
    ],
)
def test_bounds(marked, entries, expected):
    column = " M 'MARKER' 'INTORG'\n x c 1\n M 'MARKER' 'INTEND'" if marked else " x c 1"
    program = program_of(f"ROWS\n N c\nCOLUMNS\n{column}\n after c 1\nBOUNDS\n {entries}\nENDATA".replace(";", "\n "))
    assert list(zip(program.lower, program.upper, program.integer, strict=True)) == [expected, (0, INF, False)]


@pytest.mark.parametrize(
    ("kind", "width", "expected"),
    [
        ("L", 2, (3, 5)),
        ("L", -2, (3, 5)),
        ("G", -2, (5, 7)),
        ("E", 2, (5, 7)),
        ("E", -2, (3, 5)),
        ("G", 1e30, (5, INF)),
    ],
)
def test_ranges(kind, width, expected):
    mps = f"ROWS\n N c\n {kind} r\nCOLUMNS\n x r 1\nRANGES\n R r {width}\nRHS\n B r 5\nENDATA"
    rows = problem_of(mps, "N 1 M 1 LC 0 LR 0 LO 1").rows
    assert (rows.lower.max(), rows.upper.min()) == expected


@pytest.mark.parametrize(
    ("old", "new", "objective", "notice"),
    [
        ("ROWS", "OBJSENSE\n    MAX\nROWS", 0, "MibS would ignore"),  # a stock of 6 and a make of 2
        ("RHS quota 4", "RHS quota 4 cost 10", -19, "the constant -10"),
        ("NAME", "*SENSE:Maximize\nNAME", -9, "only a comment"),
        ("RHS quota 4", "RHS quota 1e30", -10, None),
        ("ENDATA", "RANGES\n R supply 2\nENDATA", -9, None),
    ],
)
def test_what_the_file_says_is_honoured(files, old, new, objective, notice):
    result = bm.load(files(changed(MPS, old, new))).solve("highs")
    assert (result.status, result.objective) == ("optimal", pytest.approx(objective))
    assert [notice in said for said in result.notices] == [True] * bool(notice)


def test_interdiction(files):
    result = bm.load(files(VAN, VAN_AUX)).solve("highs")
    assert (result.status, result.objective) == ("optimal", pytest.approx(5))
    assert result.solution.leader.to_series().to_dict() == {"block a": 0, "block b": 1, "block c": 1}


def test_numeric_names_are_resolved_or_refused():
    def follower(names, entry):
        mps = "ROWS\n N c\nCOLUMNS\n {} c 1\n {} c 1\nENDATA".format(*names)
        return problem_of(mps, f"N 1 M 0 LC {entry} LO 1").column_label(1)

    assert [follower("12", 2), follower("12", 0), follower("01", 1)] == ["follower[2]", "follower[1]", "follower[1]"]
    with pytest.raises(bm.InputError, match="both as indices and as names"):
        follower("12", 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA\n", "", "16: the file ends without ENDATA"),
        ("ENDATA", "ENDATA\nNAME more", "18: 'NAME' stands after ENDATA"),
        ("ENDATA", "QUADOBJ\n make make 1\nENDATA", r"17: the section QUADOBJ \(quadratic terms\) is not supported"),
        ("ENDATA", "QCMATRIX room\nENDATA", "17: the section QCMATRIX"),
        ("ENDATA", "SOS\nENDATA", "17: the section SOS"),
        ("BOUNDS", "BOUND", "15: unknown section 'BOUND'"),
        ("BOUNDS", "RHS", "15: the section RHS is given twice"),
        ("ROWS", "OBJSENSE UP\nROWS", "2: OBJSENSE is MIN or MAX"),
        ("ROWS", "OBJSENSE\nROWS", "3: the section OBJSENSE before this line is empty"),
        ("ROWS\n", "", "2: expected a section"),
        ("L quota", "X quota", "5: a row is a type"),
        ("L quota", "L supply", "5: the row 'supply' is declared twice"),
        ("make quota", "make quote", "9: the row 'quote' is not declared"),
        ("make quota", "make supply", "9: .* second coefficient"),
        ("stock room 1", "stock room", "11: expected a column and"),
        *(
            ("stock room 1", f"stock room {bad}", "11: a coefficient must be")
            for bad in ("1,5", "nan", "1_0", "1e99", "1e-320")
        ),
        ("    stock cost", " M 'MARKER' 'INTORG'\n stock cost", "10: this 'INTORG' marker has no"),
        ("    stock room", " M 'MARKER' 'INTORG'\n stock room", "12: .* both inside and outside"),
        ("    stock cost", " M 'MARKER' 'SOSORG'\n stock cost", "10: the marker 'SOSORG'"),
        ("RHS quota", "OTHER quota", "14: RHS holds a second set"),
        ("RHS quota", "RHS room", "14: .* second entry"),
        ("quota 4", "quota -1e30", "14: the row 'quota' can never hold"),
        ("UP BND stock", "SC BND stock", "16: .*semi-continuous"),
        ("BND stock", "BND stick", "16: the column 'stick'"),
        ("stock 6", "stock", "16: UP takes a set, a column and a number"),
        ("stock 6", "stock 6\n UP BND stock 7", "17: .* second, different UP"),
        ("stock 6", "stock 6\n LO BND stock 7", "17: no value of the column 'stock'"),
        ("stock 6", "stock 6\0", "16: has a NUL character"),
    ],
)
def test_a_malformed_mps_file_gets_its_line_and_cause(files, old, new, message):
    with pytest.raises(bm.InputError, match=rf"plant\.mps, line {message}"):
        bm.load(files(changed(MPS, old, new)))


@pytest.mark.parametrize(
    ("mps", "aux", "message"),
    [
        (MPS, "", ": the file is empty"),
        (MPS, changed(AUX, "M 2\n", ""), ": the number of follower rows .* is missing"),
        (MPS, changed(AUX, "N 1", "N 2"), "line 1: the count is 2, but the file lists 1 follower columns"),
        (MPS, changed(AUX, "LR 2", "LR 3"), "line 5: expected a row index from 0 to 2, not '3'"),
        (MPS, changed(AUX, "LR 2", "LR room"), "line 5: expected a row index"),
        (MPS, changed(AUX, "LR 2", "LR 0"), "line 5: the row '0' is listed twice"),
        (MPS, changed(AUX, "OS -1", "OS 0"), "line 7: OS is 1"),
        (MPS, changed(AUX, "OS -1", "OS"), "line 7: the file ends without a value"),
        (MPS, AUX + "OS 1", "line 8: OS was already given on line 7"),
        (MPS, SECTIONS + "@OBJESENSE MAX", "line 10: unknown keyword '@OBJESENSE'; did you mean '@OBJSENSE'"),
        (MPS, changed(SECTIONS, "room", "cost"), "line 7: the MPS file has no constraint named 'cost'"),
        (MPS, changed(SECTIONS, "room\n", ""), "line 6: .* followed by 1 entries, but its count is 2"),
        (MPS, changed(SECTIONS, "room", "room quota"), "line 8: .* more entries than its count"),
        (MPS, SECTIONS + "LO 1", "line 10: .* cannot be mixed"),
        (VAN, changed(VAN_AUX, " IB 2", ""), ": .* the budget IB is missing"),
        (VAN, changed(VAN_AUX, "LC 3", "LC 0"), "line 1: expected a column index from 3 to 5"),
        (changed(VAN, " UP B c 2\n", ""), VAN_AUX, "line 1: interdiction needs an upper bound on the column 'c'"),
    ],
)
def test_a_malformed_aux_file_gets_its_line_and_cause(files, mps, aux, message):
    with pytest.raises(bm.InputError, match=rf"plant\.aux(, )?{message}"):
        bm.load(files(mps, aux))


def test_missing_damaged_and_swollen_files(files, monkeypatch):
    with pytest.raises(bm.InputError, match=r"there is no a\.aux beside it"):
        bm.load(files(names=("a.mps", "b.aux")))
    with pytest.raises(bm.InputError, match="damaged or cut short"):
        bm.load(files(gzip.compress(MPS.encode())[:-9]))
    monkeypatch.setattr("bilevel_models.common.limits.FILE_BYTES", 1_000_000)
    with pytest.raises(bm.InputError, match="more than 1 MB"):
        bm.load(files(gzip.compress(b" " * 2_000_000)))


def mutated(rng, content):
    pieces = re.split(r"(\s+)", content) if rng.random() < 0.6 else content.splitlines(keepends=True)
    for _ in range(rng.randint(1, 2)):
        at = rng.randrange(len(pieces))
        pieces[at] = rng.choice(
            ["", rng.choice(pieces), rng.choice([*STRANGE.split(), "\n"]), pieces[at] + rng.choice(pieces)]
        )
    return "".join(pieces)


def fuzz(seed):
    """Returns the model where the damaged files still read."""
    rng = random.Random(seed)
    pair = list(rng.choice([(MPS, AUX), (MPS, SECTIONS), (VAN, VAN_AUX)]))
    which = rng.randrange(2)
    pair[which] = mutated(rng, pair[which])
    try:
        return MibsModel({"mps": pair[0], "aux": pair[1]})
    except bm.InputError as error:
        assert re.fullmatch(r"(mps|aux)(, line \d+)?: [^\n]+", str(error)), seed
        return None


def test_damaged_files_are_read_or_refused_with_a_place():
    models = [model for seed in range(1500) if (model := fuzz(seed))]
    assert 100 < len(models) < 750
    for model in models[:15]:
        model.build()


def test_every_command_takes_an_mps_file(files, bilevel, tmp_path):
    path, saved, candidate = files(), tmp_path / "result.nc", tmp_path / "candidate.json"
    status, record = bilevel("solve", path, "--solver", "highs", "-o", saved)
    assert (status, record["coords"]["leader_column"], record["solution"]["leader"]) == (0, ["stock"], [3])
    candidate.write_text(json.dumps(bm.load_result(saved).instance))
    assert bm.load(candidate)._stated().same_as(problem_of())
    assert bilevel("evaluate", path, saved)[1]["optimistic"] == pytest.approx(-9)
    for given, key, expected in [
        ({"stock": 4}, "optimistic", pytest.approx(-8)),
        ({"stock": 4, "make": 1}, "follower_regret", pytest.approx(6)),
        ({"stock": 3.5}, "optimistic", None),
        ({"stok": 4}, "error", f"{candidate}: unknown column 'stok'; did you mean 'stock'?"),
    ]:
        candidate.write_text(json.dumps(given))
        assert bilevel("evaluate", path, candidate)[1][key] == expected
    assert "follower_rows[room]" in [pair["pair"] for pair in bilevel("explain", path)[1]["pairs"]]
    assert bilevel("export", path, "-o", tmp_path / "milp.lp")[1]["exact"]
    assert bilevel("export", path, "-o", tmp_path / "copy.mps.gz", "--bilevel")[1]["follower_rows"] == 2
    assert bilevel("solve", tmp_path / "copy.mps.gz", "--solver", "highs")[1]["objective"] == pytest.approx(-9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve plant.mps --set a=1", "no keys to change"),
        ("solve plant.aux", "give the MPS file"),
        ("solve other.mps", "other.mps: cannot be read"),
        ("export plant.mps -o plant.mps", "overwrite the instance"),
        ("export plant.mps -o plant.mps.gz --bilevel", "plant.aux: the export would overwrite"),
        ("export plant.mps -o out.mps --general", "needs --bilevel"),
        ("export plant.mps -o out.lp --bilevel", "written as .mps or .mps.gz"),
        ("export plant.mps -o out.mps --bilevel --relaxation", "does not go with --bilevel"),
    ],
)
def test_bad_commands(files, bilevel, monkeypatch, arguments, message):
    monkeypatch.chdir(files().parent)
    status, record = bilevel(*arguments.split())
    assert status == 2 and message in record["error"]


def test_a_loaded_model_can_be_changed(files):
    m = bm.load(files()).build()
    m.leader.minimize(m.leader.objective - 2 * m.variables["leader"].sel(leader_column="stock"))
    assert m.solve("highs").objective == pytest.approx(-16)


@pytest.mark.parametrize("seed", range(3))
def test_a_written_model_keeps_its_optimum(tmp_path, seed):
    model, optimum, unit = linear_model(seed, spread=3)
    sign = -1 if model.write_mibs(tmp_path / "out.mps")["negated"] else 1
    assert disagreement(bm.load(tmp_path / "out.mps").solve("highs"), optimum and sign * optimum, unit) is None


def test_what_mibs_lacks_is_written_in_other_terms(tmp_path):
    """Two followers, a maximum, a constant, an equality, awkward names, and every kind of bound."""
    m = bm.Model()
    x = m.leader.add_variables(along("i", [0, -INF, -INF, 2]), along("i", [INF, -1, INF, 2]), name="1 é", integer=True)
    first, second = m.add_follower("first"), m.add_follower("second")
    y, z = first.add_variables(0, 0.1, name="obj"), second.add_variables(name="z")
    second.add_constraints(z - x.sel(i=0) == 1 / 3, name="link")
    first.maximize(2 * y + 9 * z + x.sum())
    second.minimize(3 * z)
    m.leader.maximize(y - z + 5)
    m.write_mibs(tmp_path / "out.mps")
    reader = highspy.Highs()
    reader.silent()
    reader.readModel(str(tmp_path / "out.mps"))
    lp = reader.getLp()
    assert (list(lp.col_cost_), lp.offset_, lp.sense_.name) == ([0, 0, 0, 0, -1, 1, -5], 0, "kMinimize")
    assert list(lp.col_lower_) == [0, -INF, -INF, 2, 0, -INF, 1]
    assert list(lp.col_upper_) == [INF, -1, INF, 2, 0.1, INF, 1]
    assert [kind.value for kind in lp.integrality_] == [1, 1, 1, 1, 0, 0, 1]
    assert (list(lp.row_lower_), list(lp.row_upper_)) == ([1 / 3, -INF], [INF, 1 / 3])
    assert (tmp_path / "out.aux").read_text() == "N 2\nM 2\nLC 4\nLC 5\nLR 0\nLR 1\nLO -2\nLO 3\nOS 1\n"


def test_a_failed_export_leaves_no_file(tmp_path):
    with pytest.raises(bm.ModelError, match=r"only linear models.* toll \* flow\[0\]"):
        tolls().write_mibs(tmp_path / "out.mps")
    (tmp_path / "out.aux").mkdir()
    with pytest.raises(bm.InputError, match="it is a folder"):
        large_dual().write_mibs(tmp_path / "out.mps")
    assert [path.name for path in tmp_path.iterdir()] == ["out.aux"]


def inequalities(problem):
    """Every row as "at least", with its owner."""
    table = np.column_stack([problem.rows.matrix.toarray(), problem.rows.rhs])
    return sorted(
        (owner, *(side * row))
        for row, sense, owner in zip(table, problem.rows.sense, problem.row_owner, strict=True)
        for side in ([sense] if sense else [1, -1])
    )


@pytest.mark.parametrize(
    ("path", "status", "value"), listed("cases") + listed("outside/basblib") + listed("outside/mibs")
)
def test_other_peoples_files_survive_a_round_trip(tmp_path, path, status, value):
    model = bm.load(path)
    model.write_mibs(tmp_path / "out.mps.gz", general=True)
    before, after = model._stated(), bm.load(tmp_path / "out.mps.gz")._stated()
    for name in ("lower", "upper", "integer", "column_owner"):
        assert np.array_equal(getattr(before, name), getattr(after, name))
    assert before.leader.same_as(after.leader) and np.array_equal(before.costs.fixed, after.costs.fixed)
    assert inequalities(before) == inequalities(after)
