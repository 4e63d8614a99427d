"""Data-only state as bytes: a safetensors blob whose entry `tree` is JSON that points at the arrays."""

import json
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from simwise.types import Array, State

_ARRAY = "__array__"


def pack(state: State) -> bytes:
    arrays: dict[str, Array] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if not hasattr(value, "__array__"):
            raise TypeError(f"State holds data only, not {type(value).__name__}.")
        name = str(len(arrays))
        arrays[name] = np.asarray(value, order="C")
        return {_ARRAY: name}

    arrays["tree"] = np.frombuffer(json.dumps(state, default=set_aside).encode(), dtype=np.uint8)
    return safetensors.numpy.save(arrays)


def unpack(blob: bytes) -> State:
    """Raises ValueError for anything that `pack` did not write. Tuples come back as lists."""
    try:
        arrays = safetensors.numpy.load(blob)
        state = json.loads(arrays["tree"].tobytes(), object_hook=lambda d: arrays[d[_ARRAY]] if _ARRAY in d else d)
    except (safetensors.SafetensorError, KeyError, TypeError, RecursionError) as error:
        raise ValueError(repr(error)) from error
    if not isinstance(state, dict):
        raise ValueError("the state is not a mapping")
    return state
