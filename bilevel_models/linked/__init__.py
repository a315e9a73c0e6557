"""Integer followers whose rows hold the leader's variables. docs/linked-followers.md has the proofs."""
