"""Many small MILPs that are joined only by the cost of their summed output."""
