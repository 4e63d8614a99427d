"""Every tuned number of the default method. Lengths are in normalised coordinates, where a range is 1."""

# The trust region.
FIRST_RADIUS = 0.13  # times the fourth root of the dimension
SMALLEST_RADIUS = 1e-9
SETTLED_RADIUS = 1e-3
GROWTH = 1.3
FAST_GROWTH = 2.0  # after a gain that the model foresaw to within this share:
ACCURATE = 0.1
DRIFT = 1.1  # after a step that noise made meaningless
SHRINKAGE = 0.43  # in one dimension
SHAPE_POWER = 0.8  # 1 would give the region the metric's own shape, and 0 a ball
SIGNIFICANT = 1.2  # paired standard errors

# The models.
WINDOW_BASE = 20
WINDOW_SLOPE = 5  # runs a parameter
LARGEST_WINDOW = 220
NOISY_WINDOW = 120
FIT_ITERATIONS = 10
FORGETTING = 0.2  # the weight of the latest run in a model's record
FAR_BEHIND = 0.35
LOUD = -5.0  # the logarithm of the learned noise's share of the variance
LOUD_MEASURED = 0.03  # the measured noise's share of the values' variance
CHOICE_RELEVANCE = -1.2  # two options are a distance of 1.4 apart; count that as less than half a range
MOST_HINTED_DIRECTIONS = 12
PLATEAU_PATIENCE = 15
FLAT_RUNS = 30

# Steps. A prediction is taken as so many standard deviations better (optimism) or worse (caution) than its mean.
OPTIMISM = 1.3
OUTPUT_OPTIMISM = 0.5  # less, since a convex loss of the mean outputs is optimistic already
LIMIT_CAUTION = 0.3
ANSWER_CAUTION = 0.3
ANSWER_LIMIT_CAUTION = 2.0
BOOSTS = (1, 3, 10, 100)  # of the optimism, until a step tells something new
STARTS = 8
ITERATIONS = 8  # more of them follow the model further into its own errors, and cost runs
ANSWER_ITERATIONS = 5
SHORT = 0.4  # of the radius
MOST_SHORT_STEPS = 2
QUIET_STEPS = 3
PARALLEL_REACH = 2.0
TOWARDS_BOUND = 0.8  # how much of the way to a bound a step may go, unless it is this near:
AT_BOUND = 0.01
TOWARDS_FAILURE = 0.35  # how much of the way to a recent failure a step may go
MOST_MOVES = 6  # over a grid

# Surveys.
SURVEY_HIDDEN = 2.5  # a gain below so many standard deviations of a difference between runs
SURVEY_PATIENCE = 2
SURVEY_MOST_IN_A_ROW = 2  # only steps move the centre
SURVEY_CANDIDATES = 200
SURVEY_NEAREST, SURVEY_FARTHEST = 0.1, 1.5  # of the first radius
SURVEY_ATTEMPTS = 8

# Sampling.
SAMPLE_GROWTH = 4
WORTH_A_REDRAW = 0.1  # of the final standard error
FEW_EVENTS = 8

# Cheap fidelities.
FIRST_CHECK_COST = 0.4  # in true runs; each later check waits twice as long
BORNE_OUT = 0.5  # the share of the cheap level's gain that the true simulator must show

CLIMB_RADIUS = 0.3
MARGIN = 1.6
NOISY_PRICE_FLOOR = 0.3

# Between descents.
FUTILE_STARTS = 8
UNSEEN_SHARE = 0.1
SAME_MINIMUM = 0.04
RESOLUTION = 0.015
DISTANT = 0.6  # of the largest distance from any run
DISTANT_EVERY = 4
MODELLED_RUNS = 100
RANKING_PRECISION = 0.01
ROUND = 2
RIPPLE_MINIMA = 3

# The exact descent.
MOST_PROBED = 20
OPENING_SHARE = 0.4
EXACT_WINDOW = 1.2
LENGTH_SPREAD = 4.0
ORDER_SPREAD = 1.0
OUTLIER = 100.0
CURVATURE_POWER = 0.4
FLATTEST = 1e-6
METRIC_SPREAD = 1.0
WIDER = 1.0
CLIFF = 1e10
STALE_STEPS = 2
COVER = 0.5
PROBE = 0.3
EXPLORED = 0.05
NEAR = 1e-3
POOR_JACOBIAN = 0.3
POOR_GRADIENT = 1.0
SUCCESS = 0.1
TOLERATED_ERROR = 0.3
ERROR_POWER = 0.4
MOST_GROWTH = 3.0
EXACT_SHRINKAGE = 0.5
EXACT_PATIENCE = 4
SUSPICIOUS_STEPS = 3
PRECISION = 1e-12
CHARTS = 4
CHART_EVIDENCE = 1.0
POWERS = (0.5, 0.0)
KNEE = 0.3
RELATIVE_PRECISION = 1e-6
STEEP = 30.0
EXACT_PRICE_FLOOR = 0.01
FAILURE_REACH = 5.0

# Priors.
PRIOR_SMALLEST_RADIUS = 0.01
PRIOR_SLIGHT_GAIN = 0.03  # of all that the surface has gained
PRIOR_LONGEST_STAY = 10  # on the surface, in patiences; runs at another fidelity than the first show no gain
PRIOR_TEST_REACH = 0.4  # of the way from the rival to the prior's best design
PRIOR_TEST_MARGIN = 0.1  # of the gain on that way
