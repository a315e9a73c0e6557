"""Scores a decision of the leader under the best and the worst of the followers' optimal replies."""
