"""Which designs of the search's front get fresh runs."""

import numpy as np

from simwise.methods.auto.front import hypervolume
from simwise.types import Array

_MARGIN = 0.2  # of the front's range: the reference point lies so far beyond its ends
_DISTINCT = 1.5  # standard errors


def telling_designs(objectives: Array, errors: Array, most: int) -> list[int]:
    """Rows of a front: the balanced one, and then again and again the one that adds most volume.

    A design that noise would not tell from those before it is left out: which of them fresh runs favour is luck.
    """
    chosen = [hypervolume.balanced(objectives)]
    scaled, corner = hypervolume.normalised(objectives), np.full(objectives.shape[1], 1 + _MARGIN)
    left = np.all(scaled < corner, axis=1)
    while len(chosen) < most:
        left &= np.any(objectives + _DISTINCT * errors < objectives[chosen[-1]], axis=1)
        if not left.any():
            break
        gains = hypervolume.OpenRegion(scaled[chosen], corner).expected_gain(scaled, np.full_like(scaled, 1e-9))
        chosen.append(int(np.argmax(np.where(left, gains, -1))))
    return chosen
