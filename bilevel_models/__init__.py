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
    from bilevel_models.reformulation.bench import Reformulation
    from bilevel_models.reformulation.cut_check import check_cut
    from bilevel_models.reformulation.encodings import Encoding
    from bilevel_models.registry import load
    from bilevel_models.result import Result
    from bilevel_models.schema import Instance, Series
    from bilevel_models.storage import load_result
    from bilevel_models.sweeps.runner import sweep

__all__ = [
    "BilevelError",
    "Certificate",
    "Encoding",
    "Evaluation",
    "Formulation",
    "InputError",
    "Instance",
    "Model",
    "ModelError",
    "Reformulation",
    "Result",
    "Series",
    "SolverError",
    "check_cut",
    "load",
    "load_result",
    "sweep",
]

# Imported on first use: the numerical libraries take seconds, and `bilevel --help` needs none of them.
_MODULE_OF = {
    "BilevelError": "errors",
    "Certificate": "certificate",
    "Encoding": "reformulation.encodings",
    "Evaluation": "evaluation.record",
    "Formulation": "formulation",
    "InputError": "errors",
    "Instance": "schema",
    "Model": "algebra.model",
    "ModelError": "errors",
    "Reformulation": "reformulation.bench",
    "Result": "result",
    "Series": "schema",
    "SolverError": "errors",
    "check_cut": "reformulation.cut_check",
    "load": "registry",
    "load_result": "storage",
    "sweep": "sweeps.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
