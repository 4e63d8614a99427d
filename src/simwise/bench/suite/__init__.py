"""The problems that the default method is measured on. A name ends in the number of parameters."""

from collections.abc import Callable
from functools import cache

from simwise.bench.suite import bbob, designs, fitting, held_out, simopt, yardstick
from simwise.bench.suite.problem import SuiteProblem
from simwise.checks import unknown_name

_Maker = Callable[[], SuiteProblem]
_MAKERS: dict[str, _Maker] = {}


def _register(*makers: _Maker) -> tuple[str, ...]:
    named = {maker.__name__.replace("_", "-"): maker for maker in makers}
    _MAKERS.update(named)
    return tuple(named)


YARDSTICK = _register(
    *(yardstick.hump_2, yardstick.hump_40, yardstick.rosenbrock_10, yardstick.rosenbrock_100),
    *(yardstick.network_43, yardstick.beamline_8),
)
FURTHER = _register(
    *(bbob.bbob_sphere_10, bbob.bbob_rosenbrock_5, bbob.bbob_ellipsoid_10, bbob.bbob_powers_5),
    *(simopt.san_13, simopt.sscont_2, simopt.mm1_1, simopt.dynamnews_10),
    *(fitting.kinetics_5, fitting.alignment_12, fitting.shims_200),
    *(designs.filter_yield_4, designs.dampers_4, designs.reserves_10, designs.heat_sink_6, designs.chain_10),
)
TUNING = YARDSTICK + FURTHER
HELD_OUT = _register(*held_out.PROBLEMS)
TRIAL = ("hump-2", "kinetics-5")
"""What the quick size runs."""


@cache
def load(name: str) -> SuiteProblem:
    if name not in _MAKERS:
        raise unknown_name("problem", name, _MAKERS)
    return _MAKERS[name]()
