"""The parts of a home, a file each: its instance keys, and its equations over a batch of homes."""
