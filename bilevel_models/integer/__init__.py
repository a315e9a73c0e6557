"""Followers with integer variables, whose objective alone the leader moves."""
