"""The figures that the EPMP paper prints. A width is the windows' extra share; a market is MP or CP there."""

PAPER = (
    "Afşar, Brotcorne, Marcotte and Savard, Achieving an optimal trade-off between revenue and energy peak within a "
    "smart grid environment, Renewable Energy 91, 2016"
)
WIDTHS = (0.2, 1.0)
MARKETS = ("monopoly", "competition")
WEIGHTS = (200, 400, 600, 800, 1000)

# Tables 1 and 2: bill, inconvenience and total cost in % of the base case's total cost, for each market in turn.
COSTS: dict[float, dict[int | str, tuple[float, ...]]] = {
    0.2: {
        200: (78.02, 21.49, 99.51, 78.31, 21.17, 99.48),
        400: (77.15, 21.59, 98.74, 78.01, 20.13, 98.14),
        600: (75.76, 21.85, 97.61, 77.84, 18.74, 96.58),
        800: (73.52, 22.16, 95.68, 78.07, 16.81, 94.88),
        1000: (71.50, 22.48, 93.99, 77.63, 16.28, 93.91),
        "average": (75.19, 21.91, 97.10, 77.97, 18.63, 96.60),
    },
    1.0: {
        200: (85.12, 14.16, 99.28, 85.25, 14.06, 99.30),
        400: (82.87, 14.55, 97.42, 84.05, 13.90, 97.95),
        600: (80.13, 15.29, 95.42, 84.67, 12.69, 97.35),
        800: (75.67, 16.29, 91.96, 84.33, 11.84, 96.17),
        1000: (74.95, 16.44, 91.39, 83.70, 11.45, 95.15),
        "average": (79.75, 15.35, 95.10, 84.40, 12.79, 97.19),
    },
}

# Tables 3 and 4: mean seconds of the solved, mean gap in % of the unsolved, and their number; each for both markets.
EFFORT: dict[float, dict[int, tuple[float, ...]]] = {
    0.2: {
        200: (1.10, 1.20, 0, 0, 0, 0),
        400: (3.10, 3.50, 0, 0, 0, 0),
        600: (6.80, 13.10, 0, 0, 0, 0),
        800: (8.90, 56.60, 0, 0, 0, 0),
        1000: (17.90, 63.00, 0, 0, 0, 0),
    },
    1.0: {
        200: (28.10, 321.10, 0, 0, 0, 0),
        400: (339.50, 592.67, 0, 0.55, 0, 1),
        600: (2040.20, 1232.88, 0, 3.87, 0, 2),
        800: (4666.40, 2350.67, 0, 3.73, 0, 4),
        1000: (7707.00, 2034.14, 0, 6.04, 0, 3),
    },
}

# Section 3, on Figure 5: the mean rise of net revenue over the base case in %, for each market.
GAINS = {0.2: (13.71, 38.31), 1.0: (24.34, 40.31)}
