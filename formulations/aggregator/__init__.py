"""Aggregator: personal incentives that flatten the load of smart homes."""

from bilevel_models.formulations.aggregator.model import Aggregator

__all__ = ["Aggregator"]
