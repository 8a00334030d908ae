"""Every threshold of the verdict, but for the user's own tolerance. All are relative."""

from .._support import EPS

# A sum is taken to be off by this fraction of its terms.
ROUNDING = 2 * EPS
# In covering that error, a row's diagonal counts as at least this fraction of its terms.
LEAST_WEIGHT = 1e-6

# Feasibility. An equality's residual, or the violation of a set with no interior, may be this.
NEAR_ROUNDING = 1e-12
# An x beyond the cap below earns this fraction of its size, up to this many natural sizes.
LAST_DIGITS, HUGE = 16 * EPS, 1e4
# Only linear rows count as missed if the curved cones hold by this many times the miss.
ROOM = 1e3
# Then entries of x under this fraction of their natural size are set to zero in the rows that are
# missed. That may leave further rows missed, for up to this many rounds.
NOISE, MOST_ZEROING_ROUNDS = 1e-11, 10
# A point that misses inequalities by less than this is moved onto all that are within this many
# times the miss. That may leave others missed, so it is done up to this many times.
NEARLY_FEASIBLE, ACTIVE, MOST_PROJECTIONS = 1e-7, 2.0, 3
# Otherwise the miss must be under this fraction of every margin, and x under this natural size.
FRACTION_OF_MARGIN, BOUNDED = 1e-9, 300.0
# In such a set, entries of x under each of these fractions of their natural size are tried as
# zeros.
VANISHING = (0.0, 1e-11, 1e-6)
# The equalities are not met if their exact solution may be this far from x.
MOST_CORRECTION = 1e-8
# The cap on the size of x in a residual's denominator: in natural units without a cost, and in
# typical sizes of x with one.
SIZE_CAP_WITHOUT_COST, SIZE_CAP = 10.0, 1e3

# Optimality. A residual moves the objective by about its product with the other side's point. This
# factor allows for that point being only near the solution.
CAUTION = 2.0
# With a residual over this fraction of its own terms, a square's bound counts at its largest.
UNMATCHED = 0.1
# No point with a larger error is `inaccurate`.
WORST_INACCURACY = 0.02
# For an optimum of 0, entries under each of these fractions of the largest are tried as zeros.
NEGLIGIBLE = (1e-6, 1e-3)
# There, constants under this size, and under this fraction of the objective's terms, count as none.
DUST = 1e-14

# Farkas certificates and rays. A loose one would only show that solutions are large.
CERTIFICATE_TOLERANCE, RAY_TOLERANCE = 1e-11, 1e-9
# What one proves must be this many times its error.
CLEARANCE = 1e5
# A y is examined if |Aᵀy| is under this, in natural units.
PLAUSIBLE = 1e-3
# It is refined at once if its error is under the first of these, and in a retry under the second.
NEARLY, ROUGHLY = 1e-7, 1e-2
# Its rows below a gap in size of this ratio are tried as zeros, for up to this many gaps.
GAP, MOST_CUTS = 30.0, 4
