"""Every number that the search was given, and not derived. `sesync bench robust` shows what a change does."""

# The cost.
DEFAULT_INLIER_PROBABILITY = 0.9999
"""Real errors have heavier tails than a Gaussian, and false closures miss by far more than any such threshold."""
RUN_PROBABILITY = 0.95
"""The quantile that is the price of each further member of a run. At the mean, true runs would be free to reject."""
RUN_REACH = 3
"""Poses between two closures of a run, at either end."""

# Cuts in the odometry.
JUMP = 3.0
"""Typical lengths, beyond which a step does not look like any other."""
LONG_RUN = 15
"""Closures, up to which one run is no evidence against a step that does, or against the drift that a fit predicts."""
LONG_GAP = 50
"""Steps that no closure checks, from which they are no sign of a kidnapping."""

# Sizes of errors.
CLOSED = 0.25
"""In radians, or typical lengths: an error that a cycle through a false edge seldom gets below."""
WIDE = 0.7
"""Likewise: an error that is no noise, and from which a local descent may wind the map the wrong way."""
FAR_FROM_ONE = 5.0
"""A ratio of two variances that is no accident."""
USUAL = 3.0
"""Thresholds, at the noise that most closures show, which the tails of real errors reach."""
GROSS = 20.0
"""A failure by this many thresholds bends the map."""
WORST_SHARE = 0.3
"""A false measurement strains its true neighbours too, but by less than this share of its own failure."""
LOW_LEVERAGE = 2.0
"""The log of a variance ratio: up to here, a fit predicts a measurement nearly as well as that measures itself."""
UNLIKELY = -2.0
"""Log odds that few true measurements fall below."""
LEAST_VARIANCE = 1e-9
"""Where nothing checks a measurement, its error and the variance of that are both rounding."""

# Shares of the measurements.
FEW = 0.01
NEARLY_ALL = 0.9
DENSE = 8
"""Loop closures for each pose, from which none has much leverage, as in a view graph."""

# Effort.
SAMPLE = 200
"""Measurements that stand for all, where all would cost too much."""
SHORTLIST = 12
"""Of the likeliest candidates, which are examined exactly."""
MAX_STEPWISE = 64
"""Drops and admissions that are judged jointly. The work grows with the cube of their number."""
WALK_STEPS, WALKS_PER_EDGE = 4, 8
"""Two walks make a cycle."""
MAX_FAILURES = 2
"""Swaps in a row that do not lower the cost."""
MAX_TRIALS, MAX_ROUNDS = 12, 30
"""Of one fit, and of any loop."""
