"""Figures. None of them touches pyplot or its global state."""
