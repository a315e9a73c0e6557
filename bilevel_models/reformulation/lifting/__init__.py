"""Restates a model in standard form: each follower has linear rows, and replies to the leader alone."""
