"""Type names used throughout."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Point: TypeAlias = Any
"""Parameters as the user sees them: a 1-D array, or a dict when they are named."""

State: TypeAlias = dict[str, Any]
"""Data only: numbers, strings, None, arrays, and lists and string-keyed dicts of these."""
