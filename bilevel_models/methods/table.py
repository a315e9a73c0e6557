"""Every plug-in of the engine. A new one is a file, and a line here."""

from __future__ import annotations

from bilevel_models.core.problem import Problem
from bilevel_models.methods.base import Plugins, Task
from bilevel_models.methods.branch_and_cut.method import BranchAndCut
from bilevel_models.methods.heuristics.decisions import DecisionSearch, PlainDecisions
from bilevel_models.methods.heuristics.local_search import LocalSearch
from bilevel_models.methods.heuristics.start import Start
from bilevel_models.methods.kkt.method import KktMethod
from bilevel_models.methods.parts import IndependentParts
from bilevel_models.methods.pessimistic.cells import CriticalRegions
from bilevel_models.methods.pessimistic.unique_reply import UniqueReply
from bilevel_models.methods.pessimistic.worst_case import WorstCase
from bilevel_models.methods.reductions.identical_blocks import IdenticalBlocks
from bilevel_models.methods.reductions.integer_linking import IntegerLinking
from bilevel_models.methods.reductions.integral_vertices import IntegralVertices
from bilevel_models.methods.reductions.lifting import Lifting
from bilevel_models.methods.reductions.unique_replies import StrictConvexity
from bilevel_models.methods.relaxators.condensing import Condensing
from bilevel_models.methods.relaxators.network_pricing import NetworkPricing
from bilevel_models.methods.relaxators.price_branching import PriceBranching
from bilevel_models.methods.relaxators.strong_duality import StrongDuality
from bilevel_models.methods.value_cuts.fixed import FixedDecision
from bilevel_models.methods.value_cuts.method import ValueFunctionMethod
from bilevel_models.methods.value_cuts.separators import ConvexCostTangents, ValueFunctionCuts
from bilevel_models.methods.verification.exact import ExactProof
from bilevel_models.methods.verification.second_solver import SecondSolver
from bilevel_models.search.run import Finding, Run

PLUGINS = Plugins(
    methods=(
        # Continuous followers
        IndependentParts(),
        KktMethod("milp"),
        KktMethod("branch"),
        WorstCase(),
        UniqueReply(),
        # Integer followers whose objective alone the leader moves
        FixedDecision(),
        ValueFunctionMethod("cuts"),
        ValueFunctionMethod("hull"),
        CriticalRegions(),
        # Linked integer followers
        BranchAndCut("cuts"),
        BranchAndCut("branch"),
    ),
    heuristics=(Start, PlainDecisions, LocalSearch, DecisionSearch),
    reductions=(StrictConvexity(), Lifting(), IntegralVertices(), IdenticalBlocks(), IntegerLinking()),
    separators=(ValueFunctionCuts, ConvexCostTangents),
    relaxators=(Condensing(), NetworkPricing(), StrongDuality(), PriceBranching()),
    verifiers=(ExactProof(), SecondSolver()),
)


def solve_problem(problem: Problem, run: Run) -> Finding:
    """The engine behind `Run.subsolve`."""
    return Task.of(problem, PLUGINS).solve(run)
