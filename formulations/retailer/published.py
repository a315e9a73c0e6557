"""The figures that the retailer's paper prints, by profile and heuristic."""

PAPER = (
    "Carrasqueira, Alves and Antunes, Bi-level Particle Swarm Optimization and Evolutionary Algorithm Approaches for "
    "Residential Demand Response with Different User Profiles"
)
PROFILES = ("base", "restricted", "extended")
HEURISTICS = ("blpso", "blea", "hblea")

# Table 3, over 60 valid runs, in EUR: the best, worst and mean profit, its deviation, and the best run's bill.
PROFITS = {
    ("base", "blpso"): (1827.639, 1649.959, 1803.529, 50.922, 3357.584),
    ("base", "blea"): (1826.810, 1743.808, 1796.915, 18.268, 3356.755),
    ("base", "hblea"): (1818.490, 1757.000, 1801.506, 13.337, 3351.680),
    ("restricted", "blpso"): (1825.732, 1656.247, 1805.484, 29.504, 3378.776),
    ("restricted", "blea"): (1818.161, 1771.928, 1803.582, 12.713, 3329.201),
    ("restricted", "hblea"): (1818.500, 1776.000, 1812.874, 6.882, 3329.500),
    ("extended", "blpso"): (1493.347, 1361.399, 1469.164, 26.726, 3047.809),
    ("extended", "blea"): (1476.473, 1437.628, 1459.160, 11.108, 3039.473),
    ("extended", "hblea"): (1481.960, 1409.000, 1462.371, 14.769, 3040.170),
}

# Table 4: the best run's price in each period, in EUR a kWh.
PRICES = {
    ("base", "blpso"): (0.10, 0.24, 0.12, 0.101, 0.03, 0.24, 0.10),
    ("base", "blea"): (0.10, 0.24, 0.12, 0.100103, 0.030897, 0.24, 0.10),
    ("base", "hblea"): (0.099843, 0.239843, 0.119835, 0.101761, 0.031761, 0.235828, 0.10),
    ("restricted", "blpso"): (0.10, 0.24, 0.12, 0.10, 0.066648, 0.24, 0.052470),
    ("restricted", "blea"): (0.10, 0.24, 0.12, 0.120143, 0.048983, 0.24, 0.049166),
    ("restricted", "hblea"): (0.09999, 0.23999, 0.11999, 0.120020, 0.051141, 0.23999, 0.046493),
    ("extended", "blpso"): (0.10, 0.24, 0.12, 0.10, 0.060571, 0.24, 0.060571),
    ("extended", "blea"): (0.10, 0.24, 0.12, 0.100642, 0.058904, 0.24, 0.061939),
    ("extended", "hblea"): (0.099989, 0.239989, 0.119950, 0.100067, 0.060634, 0.239926, 0.060507),
}

# Table 5: the slot, counted from 1, in which the best run starts each appliance.
APPLIANCES = ("dishwasher", "laundry", "water heater", "vehicle", "dryer")
STARTS = {
    ("base", "blpso"): (1, 45, 36, 5, 85),
    ("base", "blea"): (1, 45, 36, 5, 85),
    ("base", "hblea"): (1, 48, 36, 5, 85),
    ("restricted", "blpso"): (5, 39, 28, 9, 74),
    ("restricted", "blea"): (1, 39, 28, 5, 73),
    ("restricted", "hblea"): (1, 39, 28, 5, 74),
    ("extended", "blpso"): (39, 60, 39, 1, 85),
    ("extended", "blea"): (39, 60, 41, 1, 74),
    ("extended", "hblea"): (39, 60, 41, 1, 85),
}

# Table 6, for the base profile: the longest, median and mean seconds of a run, and their deviation.
SECONDS = {
    "blpso": (552.90, 528.10, 530.20, 9.77),
    "blea": (639.47, 627.32, 627.67, 3.99),
    "hblea": (1133.52, 1107.16, 1109.25, 10.43),
}

# Section 4.2: valid runs, and the runs that it took to get them. For one it gives only the ratio.
VALID_RUNS = {
    ("base", "blpso"): (60, 76),
    ("base", "blea"): (60, 64),
    ("base", "hblea"): (60, 60),
    ("restricted", "blpso"): (60, 75),
    ("restricted", "blea"): (60, 60),
    ("restricted", "hblea"): (60, 60),
    ("extended", "blpso"): (60, 60),
    ("extended", "blea"): (1, 8),
    ("extended", "hblea"): (60, 60),
}
# Section 4.2: at this level, its Kruskal-Wallis test tells the heuristics' profits apart in every profile.
SIGNIFICANCE = 0.05
