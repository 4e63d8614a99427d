"""An uneven choice among candidates whose weighted mean is unbiased, whatever the preferences."""

import numpy as np

from simwise.types import Array


def choose(density: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The indices of `count` candidates in random order, and their weights. `density` is how much each is wanted.

    The candidates are sorted and cut into `count` groups of equal total density. One member, picked at random, stands
    for each group and weighs as much as the group is large. So the weights' mean is exactly one, and dividing by it,
    as the statistics do, adds none of the bias that it has with independent draws.
    """
    order, steps = np.argsort(-density, kind="stable"), np.arange(count)
    total = np.cumsum(density[order])
    starts = np.searchsorted(total, steps * total[-1] / count, side="right")
    # A candidate that is wanted more than once gets a group to itself, and the next ones get what is left over.
    starts = np.maximum.accumulate(starts - steps) + steps
    sizes = np.diff(starts, append=len(density))
    shuffled = rng.permutation(count)
    return order[starts + rng.integers(sizes)][shuffled], sizes[shuffled] * (count / len(density))
