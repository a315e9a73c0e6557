"""EPMP: energy peak minimisation by pricing (Afşar, Brotcorne, Marcotte and Savard)."""

from bilevel_models.formulations.epmp.model import EPMP

__all__ = ["EPMP"]
