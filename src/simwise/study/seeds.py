"""Every seed of a study derives from the study's own."""

from enum import IntEnum

import numpy as np

_PRIME = 2_147_483_629  # seeds stay positive 32-bit integers, which any external program takes
_STRIDE = 1_327_217_885  # near the prime over the golden ratio, so that consecutive seeds are far apart


class Lane(IntEnum):
    """Lanes count separately, so that confirming runs do not shift the seeds of a search that goes on."""

    FRESH = 0
    COMMON = 1
    CONFIRM = 2


def run_seed(study_seed: int, lane: Lane, index: int) -> int:
    """Distinct for every lane and index, because the stride is a unit modulo the prime."""
    offset = int(np.random.SeedSequence(study_seed).generate_state(1)[0])
    return 1 + (offset + _STRIDE * (len(Lane) * index + lane)) % _PRIME


def input_rng(seed: int) -> np.random.Generator:
    """Independent of the simulator's generator, which is `default_rng(seed)`."""
    return np.random.default_rng([seed, 1])


def reweighting_rng(seed: int) -> np.random.Generator:
    return np.random.default_rng([seed, 3])


def method_rng(study_seed: int) -> np.random.Generator:
    return np.random.default_rng([study_seed, 2])
