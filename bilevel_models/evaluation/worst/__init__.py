"""The search for the tied reply that costs the leader most, in scaled units. docs/evaluation.md has the proofs."""
