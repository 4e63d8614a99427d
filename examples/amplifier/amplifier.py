"""Component tolerances, and what is asked of the amplifier. A row of outputs is one board."""

import numpy as np

WANTED_GAIN_DB = 26.0
LEAST_SWING_V = 2.5
MOST_SUPPLY_MA = 2.0
ALLOWED_REJECTS = 0.05
SUPPLY_V = 12.0


def draw_boards(rng, n):
    """Five resistors within 5 % of their values, and a transistor with a current gain of about 100 to 400."""
    return np.column_stack([rng.uniform(0.95, 1.05, (n, 5)), rng.lognormal(np.log(200), 0.35, n)])


def gain_error(outputs, inputs):
    """The squared miss in dB, plus the squared shortfall of the output swing in V."""
    gain, swing, _ = outputs.T
    return (gain - WANTED_GAIN_DB) ** 2 + np.maximum(LEAST_SWING_V - swing, 0) ** 2


def gain(outputs, inputs):
    return outputs[:, 0]


def power(outputs, inputs):
    """In mW."""
    return SUPPLY_V * outputs[:, 2]


def excess_rejects(outputs, inputs):
    """A chance constraint: yes or no for each board, minus the allowed rate. Its mean must be at most 0."""
    _, swing, supply = outputs.T
    rejected = (swing < LEAST_SWING_V) | (supply > MOST_SUPPLY_MA)
    return rejected - ALLOWED_REJECTS
