"""A program whose outputs are curves, as the model of a fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simwise.execution.external.program import Program
from simwise.types import Point


@dataclass(frozen=True)
class _Curves:
    program: Program

    def fingerprint(self) -> str:
        return self.program.fingerprint()

    def watched(self) -> dict[str, str]:
        return self.program.watched()

    def _run(self, x: Point, rng: np.random.Generator) -> Any:
        return replace(self.program, form="curves")(x, np.empty((1, 0)), rng)


class Model(_Curves):
    """For a program that draws no random numbers. Its seed is always 1."""

    def __call__(self, x: Point) -> Any:
        return self._run(x, np.random.default_rng(1))


class RandomModel(_Curves):
    def __call__(self, x: Point, rng: np.random.Generator) -> Any:
        return self._run(x, rng)
