"""Whatever array a user hands over as floats, with no part of a number lost in silence."""

import warnings
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from simwise.types import Array

EXACT_WHOLE_NUMBERS = 2**53


def real_numbers(values: Any, what: str) -> Array:
    """A new float array, with NaN where a value is masked or absent. Raises ValueError with the cause and the remedy.

    `what` names the values in a warning.
    """
    try:
        if np.ma.isMaskedArray(values):
            return np.where(np.ma.getmaskarray(values), np.nan, real_numbers(values.filled(0), what))
        array = np.asarray(values)
        if array.dtype == object and hasattr(values, "isna"):  # pandas has absent values of its own
            array = np.where(np.asarray(values.isna()), np.nan, array)
        kinds = {np.dtype(kind).kind for kind in set(map(type, array.flat))} if array.dtype == object else set()
        kinds.add(array.dtype.kind)
        if "c" in kinds:
            raise ValueError("they are complex, so give the real and the imaginary parts separately")
        if kinds & {"m", "M"}:
            raise ValueError("they are dates or durations, so convert them to seconds or days")
        numbers = np.array(array, dtype=float)
    except (TypeError, OverflowError) as error:
        raise ValueError(str(error)) from None
    if kinds & {"i", "u"}:
        large = array[np.abs(numbers) >= EXACT_WHOLE_NUMBERS]
        warn_if_rounded((int(entry) for entry in large if isinstance(entry, int | np.integer)), what)
    return numbers


def warn_if_rounded(whole_numbers: Iterable[int], what: str) -> None:
    for number in whole_numbers:
        if number not in (float(number), Decimal(repr(float(number)))):
            warnings.warn(
                f"{what}: whole numbers such as {number} have more digits than a float holds, and arrive rounded "
                f"({float(number):.0f}). If the last digits matter, subtract an offset or number the cases from 0.",
                stacklevel=4,
            )
            return
