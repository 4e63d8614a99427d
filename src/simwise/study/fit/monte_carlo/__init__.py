"""Conclude the fit of a model that draws random numbers.

The search has fitted the noise of its own seeds, so every run here has a fresh one. Repeats at a centre give the
prediction, and pairs of runs on either side of it give the slopes. Both are means with a known scatter, which enters
the weights and the covariance. Noise adds to the square of a slope, and left in, it would shrink the errors.
"""

from simwise.study.fit.monte_carlo.cycles import conclude

__all__ = ["conclude"]
