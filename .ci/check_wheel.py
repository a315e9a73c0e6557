"""Run where only the wheel is installed: imports every module that the checkout has, and solves each model."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import bilevel_models
from bilevel_models.instances import example, library

checkout = Path(sys.argv[1])
assert checkout not in Path(bilevel_models.__file__).parents, "the checkout was imported, not the wheel"

sources = [path for top in ("bilevel_models", "formulations", "instances") for path in (checkout / top).rglob("*.py")]
for source in sources:
    parts = [part for part in source.relative_to(checkout).with_suffix("").parts if part != "__init__"]
    name = ".".join(parts if parts[0] == "bilevel_models" else ["bilevel_models", *parts])
    # These read an object of an optional package, so whoever reaches them has that package.
    if name.startswith(("bilevel_models.solvers.readers.cvxpy", "bilevel_models.solvers.readers.gurobi")):
        assert importlib.util.find_spec(name), name
    else:
        importlib.import_module(name)

bilevel = Path(sys.executable).with_name("bilevel")
names = ("epmp", "tlou", "retailer_base", "dsm_profit", "aggregator")
for file in (*map(example, names), library.entries("retailer")[0].name):
    command = [bilevel, "solve", file, "--gap", "0.01", "--json", "--report", "report.html"]
    result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    assert (result["status"], result["certified"]) == ("optimal", True), result
print(f"The wheel holds all {len(sources)} modules and the library, and solves each model.")
