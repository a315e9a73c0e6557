"""The retailer paper's three heuristics, at its settings."""

from bilevel_models.formulations.retailer.evolution import Blea, HybridBlea
from bilevel_models.formulations.retailer.swarm import Blpso
from bilevel_models.heuristics.problem import Heuristic

HEURISTICS: dict[str, Heuristic] = {"blea": Blea(), "blpso": Blpso(), "hblea": HybridBlea()}
