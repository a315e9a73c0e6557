"""A small solve is mostly imports, so an MPS file must not pay for packages that it does not use."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bilevel_models as bm

UNUSED = (
    "linopy polars dask distributed pydantic yaml tqdm matplotlib h5py openpyxl cvxpy scipy.optimize "
    "scipy.spatial scipy.special bilevel_models.formulations bilevel_models.experiments"
)
COMMAND = "import sys; from bilevel_models.cli import main; main(sys.argv[1:]); print(*sys.modules)"
# The follower makes min(stock + 1, 8 - stock). The leader's stock - 3 * make is least at a stock of 3.5, or else 3.
MPS = """\
ROWS
 N cost
 L supply
 L room
COLUMNS
 stock cost 1 supply -1
 stock room 1
 make cost -3 supply 1
 make room 1
RHS
 RHS supply 1 room 8
BOUNDS
 {0} BND stock 6
 {0} BND make 9
ENDATA
"""


def plant(folder, bound="UP"):
    (folder / "plant.aux").write_text("N 1 M 2 LC 1 LR 0 LR 1 LO -1")
    (folder / "plant.mps").write_text(MPS.format(bound))
    return folder / "plant.mps"


@pytest.mark.parametrize(("bound", "flags", "optimum"), [("UI", "", -9), ("UP", "--json --solver open", -10)])
def test_solving_an_mps_file_imports_only_what_it_needs(tmp_path, bound, flags, optimum):
    command = [sys.executable, "-c", COMMAND, "solve", plant(tmp_path, bound), *flags.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=Path(__file__).parents[2])
    *report, modules = done.stdout.splitlines()
    assert json.loads(report[0])["objective"] == pytest.approx(optimum) if flags else f" {optimum} (min)" in done.stdout
    assert set(UNUSED.split()) & set(modules.split()) == set()


def test_the_algebra_of_a_loaded_model_comes_on_demand(tmp_path):
    m = bm.load(plant(tmp_path)).build()
    r = m.reformulate()
    late = m.leader.add_variables(0, 1, name="late")
    assert np.array_equal(m["follower"].upper, [9]) and list(m.variables) == ["leader", "follower", "late"]
    with pytest.raises(bm.ModelError, match="added to the model after it"):
        r.add_constraints(late <= 0)
    with pytest.raises(bm.ModelError, match="unknown variable 'late'"):
        r.variable("late")
    r.add_constraints(m["leader"] + 0 * r.variable("follower").sum() <= 2)
    assert r.solve("highs").objective == pytest.approx(2 - 3 * 3)
