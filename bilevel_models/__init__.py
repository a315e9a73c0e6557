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
    from bilevel_models.algebra.model import Model
    from bilevel_models.certificate import Certificate
    from bilevel_models.errors import BilevelError, InputError, ModelError, SolverError
    from bilevel_models.evaluation.record import Evaluation
    from bilevel_models.formulation import Formulation
    from bilevel_models.heuristics.comparison import Comparison
    from bilevel_models.heuristics.problem import SearchProblem
    from bilevel_models.heuristics.runner import compare
    from bilevel_models.pictures.panels import Panel
    from bilevel_models.pictures.sweep import plot_sweep
    from bilevel_models.reformulation.bench import Reformulation
    from bilevel_models.reformulation.cut_check import check_cut
    from bilevel_models.reformulation.encodings import Encoding
    from bilevel_models.registry import load
    from bilevel_models.result import Result
    from bilevel_models.schema import Instance, Series
    from bilevel_models.storage import load_result
    from bilevel_models.studies.runner import reproduce
    from bilevel_models.studies.study import Study
    from bilevel_models.sweeps.runner import sweep

__all__ = [
    "BilevelError",
    "Certificate",
    "Comparison",
    "Encoding",
    "Evaluation",
    "Formulation",
    "InputError",
    "Instance",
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
]

# Imported on first use: the numerical libraries take seconds, and `bilevel --help` needs none of them.
_MODULE_OF = {
    "BilevelError": "errors",
    "Certificate": "certificate",
    "Comparison": "heuristics.comparison",
    "Encoding": "reformulation.encodings",
    "Evaluation": "evaluation.record",
    "Formulation": "formulation",
    "InputError": "errors",
    "Instance": "schema",
    "Model": "algebra.model",
    "ModelError": "errors",
    "Panel": "pictures.panels",
    "Reformulation": "reformulation.bench",
    "Result": "result",
    "SearchProblem": "heuristics.problem",
    "Series": "schema",
    "SolverError": "errors",
    "Study": "studies.study",
    "check_cut": "reformulation.cut_check",
    "compare": "heuristics.runner",
    "load": "registry",
    "load_result": "storage",
    "plot_sweep": "pictures.sweep",
    "reproduce": "studies.runner",
    "sweep": "sweeps.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
