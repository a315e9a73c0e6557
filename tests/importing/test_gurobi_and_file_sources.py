"""Gurobi's models and the files that it writes, against its own solves; and files written by hand."""

import gzip

import numpy as np
import pytest
from helpers.imported import dense, optimum_by_scip, replied

import bilevel_models as bm
from bilevel_models.solvers.readers.names import grouped


@pytest.fixture
def source():
    gurobipy = pytest.importorskip("gurobipy")
    with gurobipy.Env(params={"OutputFlag": 0}) as environment, gurobipy.Model(env=environment) as model:
        yield model


@pytest.fixture(params=["object", "f.lp", "f.mps", "f.mps.gz"])
def imported(request, source, tmp_path):
    def run(**options):
        m, path = bm.Model(), tmp_path / request.param
        if request.param != "object":
            source.write(str(path).removesuffix(".gz"))
            if path.suffix == ".gz":
                path.write_bytes(gzip.compress(path.with_suffix("").read_bytes()))
        return m, m.import_follower("f", source if request.param == "object" else path, **options)

    return run


@pytest.mark.parametrize("kind", ["linear", "quadratic", "integer"])
def test_the_reply_is_gurobis_own_solution(source, imported, kind):
    rng, keys = np.random.default_rng(2), [("b", 10), ("a-1", 10), ("b", -2)]
    x = source.addVars(keys, ub=[4, 5, 6], name="x", vtype="I" if kind == "integer" else "C")
    y = source.addVar(lb=-np.inf, name="y")
    rows = source.addConstrs((x.sum("*", t) <= 5.5 for t in (10, -2)), name="cap")
    source.addRange(y - x["b", -2], -1, 2, name="band")
    gain = sum(rng.uniform(5, 9) * entry for entry in x.values()) - y + 7
    source.setObjective(gain - (y * y + y * x["b", 10] + x["b", 10] ** 2 if kind == "quadratic" else 0), -1)
    m, follower = imported(dims={"x": ["site", "t"], "cap": "t"})
    follower.maximize(follower.objective)
    if kind != "integer":
        follower.dual("cap", name="rent")
    result, value = replied(m)
    source.optimize()
    assert value == pytest.approx(source.ObjVal)
    expected = {key: pytest.approx(entry.X, abs=1e-4) for key, entry in x.items()}
    assert result.solution.x.to_series().dropna().to_dict() == expected
    if kind != "integer":
        assert np.allclose(result.solution.rent.sel(t=[10, -2]), [rows[10].Pi, rows[-2].Pi], atol=1e-4)


def test_quadratic_rows_and_cones(source, imported):
    x, t, on = source.addVars(2, lb=-9, name="x"), source.addVar(ub=2, name="t"), source.addVar(vtype="B", name="on")
    source.addConstr(x[0] ** 2 + x[1] ** 2 <= t * t, name="cone")
    source.addConstr(2 * x[0] ** 2 + x[0] * x[1] + x[1] ** 2 + 3 * x[0] - on <= 4, name="oval")
    source.setObjective(-3 * x[0] - x[1] + t / 2 + on / 9)
    m = imported()[0]
    problem, forms = dense(m)
    at = [*problem.variables["x"].positions, *problem.variables["t"].positions]
    cone, oval = (forms[problem.constraints[name].index.item()][np.ix_(at, at)] for name in ("cone", "oval"))
    assert np.array_equal(cone, np.diag([1, 1, -1])) and oval.tolist() == [[2, 0.5, 0], [0.5, 1, 0], [0, 0, 0]]
    source.optimize()
    assert optimum_by_scip(m) == pytest.approx(source.ObjVal, abs=1e-3)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda g, x, y: g.addSOS(1, [x, y]), "SOS"),
        (lambda g, x, y: g.addGenConstrIndicator(g.addVar(vtype="B"), True, x <= 1), "indicator"),
        (lambda g, x, y: g.addGenConstrAbs(x, y), "general constraint"),
        (lambda g, x, y: g.addVar(1, 2, 1, vtype="S"), "semi-continuous"),
        (lambda g, x, y: g.setPWLObj(x, [0, 1, 2], [0, 1, 3]), "piecewise linear"),
        (lambda g, x, y: (g.setObjectiveN(x, 0), g.setObjectiveN(y, 1)), "several objectives"),
    ],
)
def test_what_cannot_be_carried_over_is_named(source, imported, spoil, cause):
    x, y = source.addVar(ub=3, name="x"), source.addVar(ub=3, name="y")
    source.addConstr(x + y >= 1)
    spoil(source, x, y)
    with pytest.raises(bm.ModelError, match=cause):
        imported()


def test_a_solved_source_keeps_its_solution(source):
    x = source.addVar(2, 3, obj=1)
    source.optimize()
    before = source.Fingerprint
    bm.Model().import_follower("f", source)
    assert (source.Fingerprint, source.Status, x.X) == (before, 2, 2)


@pytest.mark.parametrize(
    ("names", "arrays"),
    [
        ("x[10] x[2] y", {"x": [1, 0], "y": 2}),
        ("x(b,1) x(a,2)", {"x": [[0, -1], [-1, 1]]}),
        ("x[01] x[1]", {"x": [0, 1]}),
        ("c_e_b(1)_ c_e_b(2)_", {"c_e_b_": [0, 1]}),
        ("c c d", {"c": [0, 1], "d": 2}),
        ("x1 x_2", {"x1": 0, "x_2": 1}),
        ("x x[1]", {"x": 0, "x[1]": 1}),
        ("x[1] x[1,2]", {"x[1]": 0, "x[1,2]": 1}),
        ("x[1] x(1)", {"x[1]": 0, "x(1)": 1}),
    ],
)
def test_names_become_arrays_only_without_a_guess(names, arrays):
    families = grouped((name, k) for k, name in enumerate(names.split()))
    assert {family.name: family.index.values.tolist() for family in families} == arrays


LP = "\\ a comment\nMaximise\n o: 3 x + y + x + 1\nSubject To\n c: x + y + x <= 4\nBounds\n x <= 1.5\nEnd\n"
MPS = """NAME t
ROWS
 N o
 L c
COLUMNS
 x o -4 c 2
 y o -1 c 1
RHS
 r c 4 o 1
RANGES
 r c 3
BOUNDS
 UP b x 1.5
ENDATA
"""


def from_text(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    m = bm.Model()
    m.import_follower("f", str(folder / name))
    return m


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_lp_file_with_repeated_terms(tmp_path, encoding):
    assert replied(from_text(tmp_path, "F.LP", LP.replace("\n", "\r\n"), encoding))[1] == pytest.approx(6 + 1 + 1)


def test_pyomos_squares_and_tiny_numbers(tmp_path):
    text = "\\* Source *\\\nmin\no:\n-4 x(1)\n+ [\n+2 x(1) ^ 2\n] / 2\ns.t.\nc_u_c_:\n+1e-12 x(1)\n<= 1e-12\nend\n"
    problem = dense(from_text(tmp_path, "f.lp", text))[0]
    assert (problem.followers["f"].value(np.array([3.0])), problem.rows.matrix[0, 0]) == (9 - 12, 1e-12)


@pytest.mark.parametrize("section", ["QUADOBJ\n x x 2\n x y 1\n", "QMATRIX\n x x 2\n x y 1\n y x 1\n"])
def test_both_forms_of_a_quadratic_objective(tmp_path, section):
    problem = dense(from_text(tmp_path, "f.mps", MPS.replace("ENDATA", f"{section}ENDATA")))[0]
    assert problem.followers["f"].products.toarray().tolist() == [[1, 1], [0, 0]]


def test_a_range_becomes_two_constraints(tmp_path):
    m = from_text(tmp_path, "f.mps", MPS)
    m.followers["f"].dual("c.upper", name="rent")
    result, value = replied(m)
    assert (value, result.solution.rent.item(), m.constraints["c.lower"].rhs.item()) == pytest.approx((-8, 1, 1))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("f.txt", LP, "must end in .lp or .mps"),
        ("f.lp", "", "empty"),
        ("f.lp", MPS, "must begin with Minimize"),
        ("f.lp", LP[:-4], "cut short"),
        ("f.lp", LP + LP, "several objectives"),
        ("f.lp", LP + "y <= 0", "more text after End"),
        ("f.lp", LP.replace("3 x", "3,5 x"), "line 3"),
        ("f.lp", LP.replace("+ 1", "+ 2 gen"), "line 3: 'gen' would open a section"),
        ("f.lp", LP.replace("<= 4", "<= 4 + y\n - x <= 0"), "line 5: the right-hand side"),
        ("f.lp", LP.replace("3 x", "nan x"), "not finite|cannot be read"),
        ("f.mps", LP, "line 1"),
        ("f.mps", MPS.replace("c 2", "c 2,5"), "line 6"),
        ("f.mps", MPS.replace("c 2", "d 2"), "'d' is not declared"),
        ("f.mps", MPS.replace("c 2", "c 2D1"), "differ on the row 'c'"),
        ("f.mps", MPS.replace("x 1.5", "x -1"), "differ on the column 'x'"),
        ("f.mps", MPS.replace("ENDATA", "QUADOBJ\n x x 1,5\nENDATA"), "line 15"),
        ("f.mps", MPS.replace("ENDATA", "QUADOBJ\n x z 1\nENDATA"), "line 15"),
        ("f.mps", "*SENSE:Maximize\n" + MPS, "OBJSENSE"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_bad_file_is_refused_in_silence_but_for_the_error(tmp_path, capfd, name, text, cause):
    with pytest.raises(bm.InputError, match=cause):
        from_text(tmp_path, name, text)
    assert tuple(capfd.readouterr()) == ("", "")


def test_a_missing_file(tmp_path):
    with pytest.raises(bm.InputError, match=r"none\.lp: cannot be read"):
        bm.Model().import_follower("f", tmp_path / "none.lp")
