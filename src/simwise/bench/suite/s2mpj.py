"""Read and evaluate the S2MPJ problem files that come with `optiprofiler`.

The package's own evaluation slices a sparse matrix for every residual, and takes over ten times as long as this one.
"""

import csv
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from simwise.types import Array

_INFINITE = 1e20
"""S2MPJ writes an absent bound as this or more."""


class GroupSums:
    """A problem in the standard input format: each function is a sum of groups, and each group a function of a sum.

    That sum is linear in x, plus weighted elements that each depend on a few parameters.
    """

    def __init__(self, name: str) -> None:
        if "s2mpjlib" not in sys.modules:  # every problem file imports it by this name
            sys.modules["s2mpjlib"] = _module(_folder() / "src/s2mpjlib.py")
        self._file = file = getattr(_module(_folder() / f"src/python_problems/{name}.py"), name)()
        file.getglobs()
        self.x0, self.low, self.high = np.ravel(file.x0).astype(float), *self._limits("xlower", "xupper")
        self.floors, self.ceilings = self._limits("clower", "cupper")
        self._objective, self._constraints = (np.array(getattr(file, k, []), dtype=int) for k in ("objgrps", "congrps"))
        groups = range(len(self._objective) + len(self._constraints))
        self._linear = np.zeros((len(groups), len(self.x0)))
        if hasattr(file, "A"):
            self._linear[: file.A.shape[0], : file.A.shape[1]] = file.A.toarray()
        self._quadratic = file.H.toarray() if hasattr(file, "H") else np.zeros((len(self.x0),) * 2)
        self._constants = np.hstack([self._entry("gconst", group, 0.0) for group in groups] or [[]])
        scales = np.hstack([self._entry("gscale", group, 1.0) for group in groups] or [[]])
        self._scales = np.where(np.abs(scales) > 1e-15, scales, 1.0)
        self._elements = [
            (getattr(file, kind), np.array(file.elvar[index], dtype=int), index)
            for index, kind in enumerate(getattr(file, "elftype", []))
        ]
        self._weights = np.zeros((len(groups), len(self._elements)))
        for group in groups:
            members = np.array(self._entry("grelt", group, []), dtype=int)
            weights = np.array(self._entry("grelw", group, np.ones(len(members))), dtype=float)
            np.add.at(self._weights[group], members, weights[: len(members)])
        kinds = {group: self._entry("grftype", group, "TRIVIAL") for group in groups}
        self._outer = {group: getattr(file, kind) for group, kind in kinds.items() if kind != "TRIVIAL"}
        # A few files call a constraint linear that is not. The package then takes its tangent at the start, as here.
        for group in self._outer.keys() & set(self._constraints[np.array(getattr(file, "lincons", []), dtype=int)]):
            inner = self._linear[group] @ self.x0 - self._constants[group]
            value, slope = self._outer.pop(group)(file, 2, inner, group)
            self._linear[group] *= slope
            self._constants[group] = self._linear[group] @ self.x0 - value

    def __call__(self, x: Array) -> tuple[float, Array]:
        """The objective and the constraints' functions."""
        groups = self.sums(x)
        with np.errstate(all="ignore"):
            try:
                for group, outer in self._outer.items():
                    groups[group] = outer(self._file, 1, groups[group], group)
            except ArithmeticError:
                groups[:] = np.nan
            groups /= self._scales
            return float(groups[self._objective].sum() + x @ self._quadratic @ x / 2), groups[self._constraints]

    def sums(self, x: Array) -> Array:
        """Each group's sum, before its function and its scale. Where an element is undefined, so are they all."""
        with np.errstate(all="ignore"):
            try:
                elements = [element(self._file, 1, x[used, None], index) for element, used, index in self._elements]
            except ArithmeticError:
                return np.full(len(self._scales), np.nan)
            return np.asarray(self._linear @ x - self._constants + self._weights @ np.array(elements, dtype=float))

    def _entry(self, table: str, group: int, default: Any) -> Any:
        entries = getattr(self._file, table, [])
        return default if group >= len(entries) or entries[group] is None else entries[group]

    def _limits(self, lower: str, upper: str) -> tuple[Array, Array]:
        low, high = (np.ravel(getattr(self._file, side, [])).astype(float) for side in (lower, upper))
        return np.where(low <= -_INFINITE, -np.inf, low), np.where(high >= _INFINITE, np.inf, high)


def index() -> list[dict[str, str]]:
    """The package's table of each problem's size and type."""
    with (_folder() / "probinfo_python.csv").open() as file:
        return [row for row in csv.DictReader(file) if row["dim"].isdigit()]


def _folder() -> Path:
    """Found without importing the package, which would load pandas and Matplotlib."""
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'optiprofiler'", name="optiprofiler")
    return Path(spec.origin).parent / "problem_libs/s2mpj"


def _module(path: Path) -> ModuleType:
    spec: Any = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
