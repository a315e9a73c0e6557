"""One day of a market file, or of any table with a time column. `series.read_series` is the way in."""
