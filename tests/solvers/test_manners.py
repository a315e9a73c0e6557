"""What the adapters owe to the user's machine: its licence, its settings, its threads and its terminal."""

import os
import re
import runpy

import numpy as np
import pyscipopt
import pytest
from scipy import sparse

import bilevel_models as bm
from bilevel_models.core.milp import Milp
from bilevel_models.formulations import EPMP
from bilevel_models.solvers import gurobi_licence, highs
from bilevel_models.solvers.controls import Controls
from bilevel_models.solvers.gurobi import Gurobi, parameters
from bilevel_models.solvers.muting import muted
from bilevel_models.solvers.scip import Scip


@pytest.fixture
def environments(monkeypatch):
    """Gurobi's own environments, counted as they start and end."""
    gurobipy, log = pytest.importorskip("gurobipy"), []

    class Counted(gurobipy.Env):
        def __init__(self, *arguments, **keywords):
            log.append("start")
            super().__init__(*arguments, **keywords)

        def __exit__(self, *error):
            log.append("end")
            return super().__exit__(*error)

    monkeypatch.setattr(gurobipy, "Env", Counted)
    monkeypatch.setattr(gurobi_licence, "_known", None)
    return log


def small():
    return EPMP.generate(1, jobs=3, slots=6)


@pytest.mark.parametrize("solver", ["gurobi", "cvxpy:GUROBI"])
def test_no_licence_is_held_after_a_solve(environments, solver):
    assert small().solve(solver, formulation="paper").status == "optimal"
    assert environments == ["start", "end"] * (len(environments) // 2)
    assert len(environments) >= 4


def test_the_milps_of_one_solve_share_an_environment(environments):
    assert Gurobi().unavailable() is None
    assert environments == ["start", "end"]
    small().solve("gurobi")
    assert environments == ["start", "end"] * 2


def test_a_licence_that_fails_is_asked_for_once_and_is_not_called_restricted(environments, tmp_path, monkeypatch):
    (tmp_path / "gurobi.lic").write_text("not a licence\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(tmp_path / "gurobi.lic"))
    for _ in range(2):
        result = small().solve("auto", method="milp")
        assert (result.status, result.solver) == ("optimal", "highs")
        assert "gurobi has no usable licence" in result.notices[0]
    assert environments == ["start"]
    assert not gurobi_licence.licence().is_restricted
    with pytest.raises(bm.SolverError, match="no usable licence"):
        small().solve("gurobi")


def test_threads_are_left_to_gurobis_own_file_unless_given():
    one = np.ones(1)
    milp = Milp(one, one, one, one > 0, sparse.csr_array([[1.0]]), one, one)
    assert "Threads" not in parameters(Controls(), milp)
    assert parameters(Controls(threads=3), milp)["Threads"] == 3


def test_a_node_limit_in_gurobis_own_file_keeps_the_bound(environments, tmp_path, monkeypatch):
    model = EPMP.generate(0, jobs=12, width=1, peak_weight=600)
    (tmp_path / "gurobi.env").write_text("NodeLimit 1\n")
    monkeypatch.chdir(tmp_path)
    result = model.solve("gurobi", formulation="paper", worst_case_time_limit=0)
    assert (result.stop_reason, result.proof) == ("solver_limit", None)
    assert result.bound >= model.evaluate({"price": model.data.price_cap}).optimistic


def test_threads_reach_the_engines_own_lps(monkeypatch):
    asked, load = [], highs.load

    def noted(milp, options):
        asked.append(options["threads"])
        return load(milp, options)

    monkeypatch.setattr(highs, "load", noted)
    assert small().solve("scip", threads=3).status == "optimal"
    assert set(asked) == {3}
    assert small().solve("highs", threads=1).status == small().solve("highs").status == "optimal"


def test_only_a_solvers_noise_is_kept_from_standard_error(capfd):
    with muted(Scip.noise, lambda value, bound: os.write(2, b"progress\n")) as report:
        os.write(2, b"[solve.c:4216] ERROR: (node 1) unresolved numerical troubles in LP 3 cannot be dealt with\n")
        os.write(2, b"from another thread\n")
        os.write(2, b"Cannot set feasibility tolerance to small value 1e-12 without GMP - using 1e-10.\n")
        report(0, 0)
        assert capfd.readouterr().err == "progress\n"
    assert capfd.readouterr().err == "from another thread\n"


def test_scip_in_numerical_trouble_prints_no_raw_line(shared, capfd):
    model = runpy.run_path(str(shared / "cases/models/trust_unbounded_with_small_squares.py"))["model"]()
    pyscipopt.Model().redirectOutput()  # as cvxpy does
    assert model.solve("scip").status == "unbounded"
    assert not re.search("ERROR|GMP", capfd.readouterr().err)
