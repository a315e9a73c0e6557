"""Branch and cut on the high-point relaxation. docs/algorithms/branch-and-cut.md has the proofs."""
