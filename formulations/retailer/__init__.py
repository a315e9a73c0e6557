"""Retailer: time-of-use prices against shiftable appliances (Carrasqueira, Alves and Antunes)."""

from bilevel_models.formulations.retailer.model import Retailer

__all__ = ["Retailer"]
