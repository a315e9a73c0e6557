"""Every tolerance, in scaled units unless it is called a share. docs/method.md gives the formulas."""

# The certificate allows an error of RELATIVE * size + ABSOLUTE * unit.
RELATIVE = 1e-7
ABSOLUTE = 1e-8
# A certificate that simulates a schedule allows this share of the size and of the unit, and this share over a budget.
SIMULATION = 1e-6
OVER_BUDGET = 1e-8

DEFAULT_GAP = 1e-6
DECOMPOSITION_GAP = 3e-4
# Closes the gap where the optimum is 0 and no relative test can.
ABSOLUTE_GAP = 1e-7
# A bound that a certified point beats by more than this share is false.
CONTRADICTION = 1e-6
# Values this close, as a share and absolutely, are the same: one then attains the other.
SAME_VALUE = 1e-9

# Feasibility and integrality for the MILP solver: first, and when its answer does not hold up.
MILP = 1e-7
MILP_TIGHT = 1e-9
LP = 1e-9
# What SCIP takes for 0 where numbers are widely spread, and HiGHS when it writes a file.
SCIP_EPSILON = 1e-11
SMALLEST_WRITTEN = 1e-12
# An LP's value is exact only to its tolerances, so a bound from one is moved outward: by a share of it; by this much at
# a tree's node, where the LP is solved to MILP; and by this share for the duals of the search for the worst reply.
LP_BOUND_MARGIN = 1e-5
NODE_BOUND_MARGIN = 1e-4
DUAL_BOUND_MARGIN = 1e-6
# An LP at a node meets its ties only this closely.
NEAR_TIE = 1e-5
# Where the objective moves in steps, a bound this share of a step above one still counts as that one.
SHARE_OF_STEP = 1e-3

# A proven upper bound this small means zero, and a lower bound must pass POSITIVE to mean "not zero".
ZERO = 1e-10
POSITIVE = 1e-6
# Beyond these, M times the integrality tolerance is no longer small, so the pair is solved without an M.
LARGEST_M = 1e4
LARGEST_M_TO_DATA = 1e6
# The same for the bounds of a factor in price times integer, where nothing then counts as proved.
LARGEST_FACTOR = 1e6
# Solvers drop tiny coefficients; a larger M is still valid.
SMALLEST_M = 1e-4
# With a coefficient outside this range, solvers have called wrong answers optimal, so nothing counts as proved.
SMALLEST_COEFFICIENT = 1e-6
LARGEST_COEFFICIENT = 1e6
# Ratios between scaled numbers: from the first a small model is proved again exactly, and from the second no status
# rests on one floating-point search.
SPREAD = 1e4
WIDE_SPREAD = 1e6
# The least curvature of an objective that is trusted, as a share of its others. Below FLAT it is none.
FLATTEST_FOLLOWER = 1e-7
FLATTEST_LEADER = 1e-9
FLAT = 1e-14
# Solvers read magnitudes from here on as infinite, and scaling would overflow on those below SMALLEST_NUMBER.
INFINITY = 1e20
SMALLEST_NUMBER = 1e-100

# Shares of rounding. A cost this far below the largest of its objective is lost in any sum of them.
NOISE = 1e-15
# Covers the error of one sum, as a share of the magnitudes added.
ROUNDING = 1e-14
# The weight of an identity that is this small beside the largest is the LP's noise.
NO_IDENTITY = 1e-13
# A sum below this share of its terms is taken to have cancelled.
CANCELLED = 1e-12
# The same after a factorisation, an LP or a polynomial: products cancel, or a form is a sum of squares.
CANCELLED_LOOSELY = 1e-11
# Two replies have one pattern if each coefficient agrees to this share of the largest; and the same for one cost class
# over the admissible decisions, and for one direction between patterns.
SAME_PATTERN = 1e-12
SAME_CLASS = 1e-10
SAME_DIRECTION = 1e-9

# Among Fritz John's multipliers, a smaller weight of the costs counts as 0: the reply's errors grow with its inverse.
LEAST_COST_WEIGHT = 5e-4

# Linked followers: the gain that makes another reply better; the margin that a strict inequality must leave; and one
# so wide that no tolerance blurs what holds there.
REGRET = 5e-9
THIN = 1e-8
CLEAR_MARGIN = 1e-4

# Scoring a decision: the slack in the leader's own rows, and how close two replies must be to tie. Both are shares.
DEFAULT_LEADER_SLACK = 1e-5
DEFAULT_TIE = 1e-8
# A reply that wins by this much is safely outside a tie.
CLEAR_LEAD = 2 * DEFAULT_TIE
# The least margins for continuous followers, as shares of a block's largest cost: in the MILP, and then in its polish.
MARGINS = (1e-5, 1e-6, 1e-7)
# A block's least cost alone, for each of its outputs: the gap that is aimed at, and the one that must be proved.
BLOCK_GAP_AIMED = 5e-7
BLOCK_GAP_PROVED = 2e-5

# These only steer a search, and no claim rests on them. The least share that is worth another round of propagation,
# a cut, a branching, or a round of column generation.
LEAST_PROPAGATION_GAIN = 1e-3
LEAST_CUT_GAIN = 1e-4
LEAST_BRANCHING_GAIN = 1e-4
STALLED = 1e-5
# How far a polish may move the factors of a nonconvex product, in turn.
POLISH_RADII = (1e-5, 1e-3, 1e-1)
# The precision of the least-squares fit behind scaling.
SCALING_FIT = 1e-7

# Reading: a total agrees with its parts, and a slot's length with a stated one, to these shares.
SAME_TOTAL = 1e-4
SAME_DURATION = 1e-3


def allowed_gap(gap: float, value: float) -> float:
    """How far a bound may lie from this value for a search to count as closed."""
    return max(gap * abs(value), ABSOLUTE_GAP)


def same_value(value: float) -> float:
    """How close another value must be to count as equal."""
    return SAME_VALUE * (1 + abs(value))
