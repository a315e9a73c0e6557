"""Makes a follower of a model that was written for another tool."""
