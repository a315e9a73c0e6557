"""The modelling layer: linopy's labelled algebra, split into a leader and followers."""
