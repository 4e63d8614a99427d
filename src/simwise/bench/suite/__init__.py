"""The problems that the default method is measured on, by kind of job, for tuning or held out."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

from simwise.bench.suite import assorted, basins, bbob, designs, fitting, operations, simopt, yardstick
from simwise.bench.suite.cutest import CutestProblem
from simwise.bench.suite.problem import SuiteProblem, ignoring_seed, without_inputs
from simwise.checks import unknown_name

KINDS = ("simulator", "fit", "bare", "noisy", "constrained", "basins")
_Maker = Callable[[], SuiteProblem]


@dataclass(frozen=True)
class Entry:
    kind: str
    held_out: bool
    make: _Maker


ENTRIES: dict[str, Entry] = {}


def _register(*makers: _Maker, kind: str = "simulator", held_out: bool = False) -> tuple[str, ...]:
    """Such a name ends in the number of parameters."""
    named = {maker.__name__.replace("_", "-"): Entry(kind, held_out, maker) for maker in makers}
    ENTRIES.update(named)
    return tuple(named)


def _register_cutest() -> None:
    for kind, sides in json.loads(Path(__file__).with_name("cutest.json").read_text()).items():
        for side, problems in sides.items():
            for name, best in problems.items():
                ENTRIES[f"{kind}-{name}"] = Entry(kind, side == "held out", partial(CutestProblem, kind, name, best))


YARDSTICK = _register(
    *(yardstick.hump_2, yardstick.hump_40, yardstick.rosenbrock_10, yardstick.rosenbrock_100),
    *(yardstick.network_43, yardstick.beamline_8),
)
FURTHER = _register(
    *(bbob.bbob_sphere_10, bbob.bbob_rosenbrock_5, bbob.bbob_ellipsoid_10, bbob.bbob_powers_5),
    *(simopt.san_13, simopt.sscont_2, simopt.mm1_1, simopt.dynamnews_10),
    *(fitting.kinetics_5, fitting.alignment_12, fitting.shims_200),
    *(designs.filter_yield_4, designs.dampers_4, designs.reserves_10, designs.heat_sink_6),
    *assorted.SIMULATORS,
)
_register(designs.chain_10, assorted.ions_12, kind="bare")
_register(*operations.PROBLEMS, held_out=True)
_register_cutest()
ENTRIES.update({name: Entry("basins", side, make) for name, side, make in basins.problems()})
VARIED = ("hump-2", "rosenbrock-10", "beamline-8", "kinetics-5", "reserves-10")
"""The problems that are also measured with a simulator that ignores the seed, and with one that hides its inputs."""
TRIAL = ("hump-2", "kinetics-5")
"""What the quick size runs."""


def names(kind: str | None = None, *, held_out: bool = False) -> list[str]:
    """The problems for tuning, or the held-out ones, of one kind or of all."""
    if kind is not None and kind not in KINDS:
        raise unknown_name("kind", kind, KINDS)
    kinds = KINDS if kind is None else (kind,)
    return [name for k in kinds for name, entry in ENTRIES.items() if (entry.kind, entry.held_out) == (k, held_out)]


TUNING, HELD_OUT = tuple(names()), tuple(names(held_out=True))


def load(name: str, seed: int = 0, variant: str = "plain") -> SuiteProblem:
    """`seed` matters only where the simulator ignores the study's: in the noisy kind and the "ignored-seed" variant."""
    if name not in ENTRIES:
        raise unknown_name("problem", name, ENTRIES)
    plain = _made(name)
    if variant == "ignored-seed" or ENTRIES[name].kind == "noisy":
        return ignoring_seed(plain, seed)
    return without_inputs(plain) if variant == "no-inputs" else plain


@cache
def _made(name: str) -> SuiteProblem:
    return ENTRIES[name].make()
