"""The published models, a subpackage each."""

from bilevel_models.formulation import Formulation
from bilevel_models.formulations.epmp import EPMP

__all__ = ["EPMP"]

BUILT_IN: dict[str, type[Formulation]] = {EPMP.name: EPMP}
