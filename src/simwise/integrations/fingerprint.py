"""What a host's user gave, as text that changes when its meaning does, so that a resumed study notices."""

import functools
import hashlib
from typing import Any

import numpy as np
from scipy import sparse

from simwise.study.identity import fingerprint


def described(given: Any) -> str:
    """Functions count by their code, and numbers by their values. Any other object counts by its type alone."""
    if isinstance(given, functools.partial):
        return described([given.func, given.args, given.keywords])
    if isinstance(given, dict):
        return described(sorted(given.items(), key=lambda item: str(item[0])))
    if isinstance(given, list | tuple):
        return f"[{','.join(map(described, given))}]"
    if isinstance(given, str | int | float | complex | np.generic | None):
        return str(given)
    if callable(given):
        return fingerprint(given)
    array = np.asarray(given.toarray() if sparse.issparse(given) else given if hasattr(given, "__array__") else None)
    return type(given).__name__ if array.dtype == object else hashlib.sha256(array.tobytes()).hexdigest()
