"""Every number that tunes the search for a front. Distances are in normalised coordinates."""

OPENING_RUNS = 4
"""Runs that are spread out before any model is asked."""
OPENING_REACH = 0.35
"""How far from the start they go along each axis."""
CHOICE_RELEVANCE = -1.2
"""Two options are a distance of 1.4 apart. This logarithm makes that count as less than half a range."""
FIT_ITERATIONS = 15
"""For each model after each run. A fit begins where the last one ended."""

SKEW = 3.0
"""A response is modelled on a bent scale if its values reach so many times farther above their median than below it."""
REACH, REACH_GROWTH = 0.4, 1.5
"""How far from the front's designs a run may lie, and by what factor that grows while runs bear out the models."""
BORNE_OUT = 0.25
"""A run bears out the models if it adds this share of the volume that they predicted."""

FIRST_TRUST = 0.2
"""How much better the model of the outputs is expected to predict a response than its own model: -1 to 1."""
FORGETTING = 0.2
"""The weight of the latest run in that trust."""
OUTPUT_ENTRIES, FEWEST_OUTPUT_SAMPLES = 2000, 64
"""How many numbers of a run's outputs are predicted for each candidate; but at least so many samples."""

WINDOW, WINDOW_A_DIMENSION, WIDEST_WINDOW = 80, 4, 160
"""The most runs in a model. A longer study models the runs around one design of the front at a time."""
WIDE_TURN = 4
"""Every so many runs, such a study models runs from the whole box instead."""
MOST_LEADERS = {2: 120, 3: 100, 4: 60}
"""The designs that the search keeps, by the number of objectives. It bounds the time that an expected gain takes."""

FRONT_MARGIN, SPREAD_MARGIN = 0.3, 0.5
"""Without `worst`, how far beyond the front's ends a design is still of interest: the larger of these shares of the
front's range and of the runs' spread. The second lets a front that is still one point open out."""
LEAST_RETURN = 0.003
"""A trade is not worthwhile if it wins less than this in one objective for each unit of another that it gives up."""
SMALL_SHARE = 0.01
"""Of the runs' spread, or of the distance to a limit: less than this is taken for nothing."""
CAUTION = 0.8
"""Scales the models' standard deviations in the expected gain."""
BOLD_CAUTION = 3.0
"""The same for every other run once the front has stalled, to look where the models may be wrong."""
FLOOR_CHANCE = 0.2
"""Each further design that ties for an objective's best value multiplies the chance of a better one by this."""
SAFETY = 2.0
"""Standard errors to stay inside a noisy constraint, so that fresh samples can show that it holds."""
USUAL_DESIGNS = 8
"""About how many designs will share the fresh samples."""

CANDIDATES, GENERATIONS = 200, 3
"""The search for the best next run: random designs, each generation around the best of the last."""
PARENTS = 10
CLIMBS, CLIMB_ITERATIONS = 3, 20
"""Then the best few climb the gradient."""
CANDIDATE_WORK = 4e6
"""Predicted numbers for each run. Large outputs or a front of many boxes get fewer candidates."""

NEGLIGIBLE_GAIN = 1e-3
"""As a share of the volume of the box around the front."""
NEGLIGIBLE_ERRORS = 0.5
"""Nor does a gain count that is less than so many standard errors of the final values."""
PATIENCE, PATIENCE_A_DIMENSION = 12, 2
"""Runs in a row whose gains must be negligible together before the front counts as stalled."""
NOISY_PATIENCE = 3
"""Times as many when each run has a noise of its own."""
LOUD = 0.05
"""Once the models put this share of the runs' spread down to noise, one design is run again to see if it is."""

SAMPLE_GROWTH = 4
"""Where the problem lets the method choose, runs begin with the most samples divided by this, and grow by it."""
CHEAP_SHARE = 0.3
"""Cheap fidelities get at most this share of the budget."""
