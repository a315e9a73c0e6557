"""Pessimistic bilevel optimisation, in which ties go against the leader.

docs/algorithms/pessimistic.md has the proofs.
"""
