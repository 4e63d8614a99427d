"""The tuned numbers of the default method with one objective.

Lengths are in normalised coordinates, where a parameter's range is 1. Limits on time, memory and round-off stand
beside the code that they guard, and the priors of the Gaussian processes stand with those in `models`.
"""

# Both descents.
FIRST_RADIUS = 0.13  # times the fourth root of the dimension
WIDER = 1.7  # for the exact descent with many outputs, whose model holds further than one of a single value
SMALLEST_RADIUS = 1e-9
NEAR = 1e-3  # a run this close to the centre shows its slope and nothing else
LARGEST_WINDOW = 220  # runs in one model
TOWARDS_FAILURE = 0.35  # how much of the way to a failed run a step may go

# Which descent. The exact one must first probe every direction, so it needs
MOST_PROBED = 20  # no more parameters than this, and
OPENING_SHARE = 0.4  # a budget of which the probes take no more than this.
FAINT = 100.0  # under faint noise it goes on while its runs differ by so many times more than a repeat does,
FAINT_RUNS = 3  # judged by the latest so many, since one alone may match the centre's value by chance

# The exact descent's models.
EXACT_WINDOW = 1.2  # times the runs that fix a quadratic
LENGTH_SPREAD = 4.0  # of the logarithm of the ratio between one order of the Taylor series and the next
ORDER_SPREAD = 1.0  # of the logarithm of each order's own weight
OUTLIER = 100.0  # a run is discounted when its squared surprise is so many times that of the others
CLIFF = 1e10  # and counts as failed when its value is so many times further off than the first runs'
POWERS = (0.5, 0.0)  # the transformations of a single value that compete with none: its root and its logarithm
KNEE = 0.3  # stands in for the height above zero of a value that has none, as a share of the runs' typical rise
CHARTS = 4  # choices of linear and logarithmic axes that are compared at each step
CURVATURE_POWER = 0.4  # 1 would give the region the shape of the contours, and 0 leave it to the likelihood
FLATTEST = 1e-6  # curvature, relative to the steepest, that the shape takes account of
METRIC_SPREAD = 1.0  # of the logarithm of what the likelihood adds to an axis's scale

# Its radius. The ratio is a step's gain over the gain that was promised.
SUCCESS = 0.1  # a lower ratio shrinks the region
TOLERATED_ERROR = 0.3  # the radius aims for a ratio this far from one, by
ERROR_POWER = 0.4  # this power of the miss, within
LEAST_GROWTH, MOST_GROWTH = 0.8, 3.0  # these multiples of the step

# Its probes, constraints and end.
PROBE = 0.3  # of the radius
POOR_JACOBIAN = 0.3  # after a failed step, an uncertainty of this share of the outputs' slopes calls for a probe
STALE_STEPS = 2  # after so many, any direction without a run nearby does; after more, the simulator may be noisy
EXPLORED = 0.05  # the least component along a direction that counts as having tried it
FAILURE_REACH = 5.0  # radii, within which a failed run limits the step
STEEP = 30.0  # the price of an unavoidable violation, where the objective and the constraint each vary by one
EXACT_PRICE_FLOOR = 0.01  # the least price of any violation, in the same units
PRECISION = 1e-6  # of the design and of the value; its square, of all that has been gained
EXACT_PATIENCE = 4  # runs a parameter without a gain, after which the loss counts as rough; as it does after a few
JUMP = 100.0  # failed steps that rose so many times more steeply than the first runs

# The noisy descent's models.
WINDOW_BASE, WINDOW_SLOPE = 20, 5  # runs, and runs a parameter
NOISY_WINDOW = 120  # once only more runs can average the noise away
HORIZON = 10.0  # after faint noise, runs further than so many reaches are left out
FIT_ITERATIONS = 10  # from the last fit's hyperparameters
FORGETTING = 0.2  # the weight of the latest run in the record of which model predicts better
FAR_BEHIND = 0.35  # a model with so poor a record is fitted only roughly
LOUD = 0.007  # learned noise of this share of the variance hides curvature, and so does
LOUD_MEASURED = 0.03  # measured noise of this share
CHOICE_RELEVANCE = -1.2  # two options are a distance of 1.4 apart; count that as less than half a range
SHAPE_POWER = 0.8  # 1 would give the region the metric's own shape, and 0 a ball
HINTED_FLATTEST, MOST_HINTED_DIRECTIONS = 0.03, 12  # how much of a prior's curvature shapes the kernel

# Its radius.
GROWTH = 1.3
FAST_GROWTH, ACCURATE = 2.0, 0.1  # after a gain that the model foresaw to within this share
DRIFT = 1.1  # after a step that noise made meaningless
SHRINKAGE = 0.43  # in one dimension, with one worker. A failure says less with more of either, by
DILUTION = 0.65  # this power of their number
LARGEST_RADIUS = 0.7  # of the domain's diagonal

# Its steps. A prediction is taken as so many standard deviations better (optimism) or worse (caution) than its mean.
OPTIMISM = 1.3
OUTPUT_OPTIMISM = 0.5  # less, since a convex loss of the mean outputs is optimistic already
CAUTION = 0.3  # of a step about the constraints, and of the answer about the objective
ANSWER_LIMIT_CAUTION = 2.0
MARGIN = 1.6  # standard errors inside a constraint, beyond those that its interval needs
NOISY_PRICE_FLOOR = 0.3  # the least price of a violation, where the objective and the constraint each vary by one
BOOSTS = (1, 3, 10, 100)  # of the optimism, until a step tells something new: until it is not
SHORT, MOST_SHORT_STEPS = 0.4, 2  # one of too many steps under this share of the radius,
CROWDED = 0.2  # nor this share of the radius from a run under way,
ECHO = 0.6  # nor left with this share of its uncertainty by the runs under way
STARTS = (0.9, 0.5, 0.9, 0.1) * 2  # random points from the best of which a step is sought, as shares of the radius
BOOSTED_START = 0.7
ANSWER_STARTS = (0.5, 0.1, 0.01)  # downhill
ITERATIONS, BOOSTED_ITERATIONS, ANSWER_ITERATIONS = 8, 6, 5  # more would follow the model into its own errors
TOWARDS_BOUND, AT_BOUND = 0.8, 0.01  # how much of the way to a bound a step may go, unless it is this near
MOST_MOVES = 6  # over a grid, in one step

# Its gains, and its patience in runs.
SIGNIFICANT = 1.2  # paired standard errors
OVERFIT = 0.3  # a gain under this share of what fitting one draw of the inputs costs is not worth a run,
SLIGHT = 0.02  # nor one under this share of the final standard error or of the lag behind the best minimum
PATIENCE = 6  # and one more for each parameter
QUIET_STEPS = 3  # that promise nothing
FLAT_RUNS = 30  # on a plateau; half as many while a few samples do better than the rest

# Its surveys, for when a step's gain would be under
SURVEY_HIDDEN = 2.5  # so many standard deviations of a difference between runs.
SURVEY_PATIENCE = 2  # runs without a gain before the first, and the most in a row: only steps move the centre
SURVEY_NEAREST, SURVEY_FARTHEST = 0.1, 1.5  # of the first radius

# Its samples.
SAMPLE_GROWTH = 4  # at each new draw
WORTH_A_REDRAW = 0.1  # of the final standard error
FEW_EVENTS = 8  # samples that carry a loss; a search could steer so few away one by one

# Cheap fidelities.
FIRST_CHECK_COST = 0.4  # in true runs; each later check waits twice as long
BORNE_OUT = 0.5  # the share of the cheap level's gain that the true simulator must show

# Between descents.
ROUND = 2  # exploring runs before the next descent, and one more for each parameter
WORTH_EXPLORING = 0.1  # of the scatter of all values; a smaller gain lies in the best basin, and is for a descent
DISTANT_EVERY, DISTANT = 4, 0.6  # one in so many is at least this share of the largest distance from any run
RESOLUTION = 0.015  # of the diagonal: the model of all runs sees one run in each such neighbourhood,
MODELLED_RUNS = 100  # or in larger ones if it would see more than so many
SAME_MINIMUM = 0.04  # of the diagonal
RANKING_PRECISION = 0.01  # of the lag behind the best minimum; a smaller gain does not change their order
RIPPLE_MINIMA = 3  # so many descents, each to a minimum of its own, suggest a ripple
UNSEEN_SHARE = 0.1  # of the domain, that may drain to an unknown minimum when the search stops
FUTILE_STARTS = 8  # under noise, or with other choices

# Priors.
PRIOR_SMALLEST_RADIUS = 0.01
PRIOR_SLIGHT_GAIN = 0.03  # of all that the surface has gained
PRIOR_LONGEST_STAY = 10  # on the surface, in patiences; runs at another fidelity than the first show no gain
PRIOR_TEST_REACH = 0.4  # of the way from the rival to the prior's best design
PRIOR_TEST_MARGIN = 0.1  # of the gain on that way
