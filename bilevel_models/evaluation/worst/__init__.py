"""The search for the tied reply that costs the leader most, in scaled units.

docs/algorithms/worst-reply.md has the proofs.
"""
