"""The figures that the DSM paper prints. Its case 1 is `flatten`, and its case 2 `profit`."""

PAPER = (
    "Bragagnolo, Vaschetti and Magnago, A technical and economic approach to multi-level optimization models for "
    "electricity demand considering user-supplier interaction, Journal of King Saud University - Engineering "
    "Sciences, 2021"
)

# Table 2: the spread, the mean bill in cents, and the peak-to-average ratio.
TABLE_2 = {"unscheduled": (163.30, 64.45, 2.97), "flatten": (88.36, 60.92, 2.50), "profit": (95.22, 64.44, 2.50)}

# Table 3: revenue, cost and profit, in cents.
TABLE_3 = {
    "unscheduled": (644.50, 426.06, 218.44),
    "flatten": (609.20, 350.71, 258.49),
    "profit": (644.44, 351.43, 293.01),
}
