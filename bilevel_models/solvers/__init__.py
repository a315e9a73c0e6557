"""Solver adapters, a file each, behind one set of statuses."""
