"""The parts of the default method that can be switched off one by one."""

PARTS = {
    "sample-model": "a model of every sample's outputs, pushed through the loss",
    "common-numbers": "the same inputs and seed across runs",
    "measured-noise": "the noise covariance between runs, measured from their samples",
    "metric": "a learned metric: which parameters and directions matter",
    "warp": "compression of the worst values, in the noisy descent",
    "optimism": "steps that lean towards what is unknown",
    "surveys": "distant runs that measure the slope when noise hides a step's gain",
    "model-answer": "recommending the model's minimum rather than the best run",
    "restarts": "a search of the whole domain after a descent, and new descents",
    "exact-descent": "Taylor models for a simulator without noise",
    "charts": "a logarithmic or a linear axis for each parameter, whichever explains the runs better",
    "roughness": "a descent that takes a ripple or a kink for noise",
}
