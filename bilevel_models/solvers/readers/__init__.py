"""Reads models through the solver packages that hold them, or that can open their files."""
