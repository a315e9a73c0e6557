"""TLOU: time-and-level-of-use prices (Anjos, Brotcorne and Gomez-Herrera)."""

from bilevel_models.formulations.tlou.model import TLOU

__all__ = ["TLOU"]
