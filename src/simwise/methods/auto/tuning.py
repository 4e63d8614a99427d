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
PARALLEL_REACH = (1.0, 2.0, 1.0, 0.5)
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

# Restarts.
RESTART_PATIENCE = 8
SAME_BASIN = 3  # coming back to the best design says that there is no other; finding a worse one says there may be
MOST_CHOICE_DESCENTS = 8
RESTART_CANDIDATES = 400
DISTANT = 0.6  # of the largest distance from any run
MODELLED_RUNS = 70
RULED_OUT = 2.0  # standard deviations

# Priors.
PRIOR_SMALLEST_RADIUS = 0.01
PRIOR_SLIGHT_GAIN = 0.03  # of all that the surface has gained
PRIOR_LONGEST_STAY = 10  # on the surface, in patiences; runs at another fidelity than the first show no gain
PRIOR_TEST_REACH = 0.4  # of the way from the rival to the prior's best design
PRIOR_TEST_MARGIN = 0.1  # of the gain on that way
