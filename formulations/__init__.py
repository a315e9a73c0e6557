"""The published models, a subpackage each."""

from bilevel_models.formulation import Formulation
from bilevel_models.formulations.epmp import EPMP
from bilevel_models.formulations.tlou import TLOU

__all__ = ["EPMP", "TLOU"]

BUILT_IN: dict[str, type[Formulation]] = {EPMP.name: EPMP, TLOU.name: TLOU}
