"""The descent for noise, samples, discrete parameters and plateaus."""
