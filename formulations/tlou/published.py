"""The figures that the TLOU paper prints."""

PAPER = (
    "Anjos, Brotcorne and Gomez-Herrera, Optimal setting of time-and-level-of-use prices for an electricity supplier, "
    "Energy 225, 2021"
)

# Table 2, by flexibility and capacity: shifted load in %, the supplier's peak to average, and then in % of the cost of
# buying all from the rival: shifting, bill from the supplier, bill from the rival, their total, income, operating
# cost and profit.
TABLE_2 = {
    ("low", 0): (9.5, 1.14, 1.9, 87.6, 7.7, 97.2, 87.6, 41.6, 46.0),
    ("low", 150): (9.5, 1.14, 1.9, 87.6, 7.7, 97.2, 87.6, 41.6, 46.0),
    ("low", 300): (9.5, 1.13, 1.9, 88.6, 7.1, 97.6, 88.6, 42.5, 46.1),
    ("high", 0): (1.2, 1.26, 0.0, 83.1, 16.6, 99.7, 83.1, 39.1, 44.0),
    ("high", 150): (5.9, 1.19, 1.1, 84.6, 11.9, 97.6, 84.6, 39.3, 45.3),
    ("high", 300): (19.0, 1.05, 3.4, 93.8, 0.0, 97.2, 93.8, 45.3, 48.5),
}

# Section 4.2: the demand's peak to average, its cost at the rival's price in dollars, and the mean seconds of a solve.
DEMAND_PEAK_TO_AVERAGE, BASE_COST, MEAN_SECONDS = 1.79, 824.0, 0.65
# Section 4.2.2, with high flexibility and capacity 300, in %: the profit above that of capacity 0 ("about"), and the
# bill below the base cost.
PROFIT_GAIN, BILL_SAVING = 10, 6.2
# Section 4.2.3: the most profitable capacity with high flexibility.
BEST_CAPACITY = 275
