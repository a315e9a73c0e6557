"""The figures that the aggregator's paper prints."""

PAPER = "A framework for peak shaving through the coordination of smart homes, Les Cahiers du GERAD G-2019-16, 2019"

# Table 1, by homes: CPU seconds of the one MILP and of the heuristic with clusters of 1 and of 10; then those two's
# gaps in %.
TABLE_1: dict[int, tuple[float | None, ...]] = {
    10: (10.18, 10.08, 12.5, 0.037, 0),
    50: (238.7, 83, 170.1, 0.039, 0.003),
    100: (1000, 146, 410, 0.042, 0.005),
    300: (8244, 559, 1245, 0.046, 0.006),
    500: (12522, 940, 2084, 0.045, 0.006),
    1000: (None, 1882, 4217, None, None),
    5000: (None, 24880, 22696, None, None),
    8000: (None, 40221, 39952, None, None),
    10000: (None, 50329, 43966, None, None),
}

# Section 4, by homes and heuristic: the dollars lost. The text names no K; only K = 1 leaves a gap worth mentioning.
LOSS = {(500, "dh, K=1"): 10.0}

# Table 2, by homes: CPU seconds a home, with clusters of 1.
TABLE_2 = {10: 1.008, 50: 1.66, 100: 1.46, 300: 1.86, 500: 1.88, 1000: 1.88, 5000: 4.98, 8000: 5.03, 10000: 5.03}

# Section 4, by homes: peak to average without coordination and under the heuristic, and the fall in %.
PEAK_TO_AVERAGE = {10000: (2.06, 1.17, 43.2)}
