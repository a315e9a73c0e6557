"""Exact bilevel optimisation for electricity pricing and demand response."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# In a checkout, formulations/ and instances/ lie beside this package; an install moves them inside.
_checkout = Path(__file__).parent.parent
if (_checkout / "setup.cfg").is_file() and (_checkout / "formulations").is_dir():
    __path__.append(str(_checkout))

if TYPE_CHECKING:
    from bilevel_models.api.cut_check import check_cut
    from bilevel_models.api.formulation import Formulation
    from bilevel_models.api.model import Model
    from bilevel_models.api.plugins import BranchingRule, Context, Heuristic, Method
    from bilevel_models.api.reformulation import Reformulation
    from bilevel_models.api.registry import load
    from bilevel_models.certificate import Certificate
    from bilevel_models.common.errors import BilevelError, InputError, ModelError, SolverError
    from bilevel_models.experiments.heuristics.comparison import Comparison
    from bilevel_models.experiments.heuristics.problem import SearchProblem
    from bilevel_models.experiments.heuristics.runner import compare
    from bilevel_models.experiments.studies.runner import reproduce
    from bilevel_models.experiments.studies.study import Study
    from bilevel_models.experiments.sweeps.plot import plot_sweep
    from bilevel_models.experiments.sweeps.runner import sweep
    from bilevel_models.experiments.sweeps.table import tabulate_sweep
    from bilevel_models.instances.schema import Instance, Series
    from bilevel_models.reformulation.kkt.encodings import Encoding
    from bilevel_models.results.evaluation import Evaluation
    from bilevel_models.results.panels import Panel
    from bilevel_models.results.result import Result
    from bilevel_models.results.storage import load_result

__all__ = [
    "BilevelError",
    "BranchingRule",
    "Certificate",
    "Comparison",
    "Context",
    "Encoding",
    "Evaluation",
    "Formulation",
    "Heuristic",
    "InputError",
    "Instance",
    "Method",
    "Model",
    "ModelError",
    "Panel",
    "Reformulation",
    "Result",
    "SearchProblem",
    "Series",
    "SolverError",
    "Study",
    "check_cut",
    "compare",
    "load",
    "load_result",
    "plot_sweep",
    "reproduce",
    "sweep",
    "tabulate_sweep",
]

# Imported on first use: the numerical libraries take seconds, and `bilevel --help` needs none of them.
_MODULE_OF = {
    "BilevelError": "common.errors",
    "BranchingRule": "api.plugins",
    "Certificate": "certificate",
    "Comparison": "experiments.heuristics.comparison",
    "Context": "api.plugins",
    "Encoding": "reformulation.kkt.encodings",
    "Evaluation": "results.evaluation",
    "Formulation": "api.formulation",
    "Heuristic": "api.plugins",
    "InputError": "common.errors",
    "Instance": "instances.schema",
    "Method": "api.plugins",
    "Model": "api.model",
    "ModelError": "common.errors",
    "Panel": "results.panels",
    "Reformulation": "api.reformulation",
    "Result": "results.result",
    "SearchProblem": "experiments.heuristics.problem",
    "Series": "instances.schema",
    "SolverError": "common.errors",
    "Study": "experiments.studies.study",
    "check_cut": "api.cut_check",
    "compare": "experiments.heuristics.runner",
    "load": "api.registry",
    "load_result": "results.storage",
    "plot_sweep": "experiments.sweeps.plot",
    "reproduce": "experiments.studies.runner",
    "sweep": "experiments.sweeps.runner",
    "tabulate_sweep": "experiments.sweeps.table",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
