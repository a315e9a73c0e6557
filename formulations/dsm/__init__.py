"""DSM: demand-side management for a flat load or for profit (Bragagnolo, Vaschetti and Magnago)."""

from bilevel_models.formulations.dsm.model import DSM

__all__ = ["DSM"]
