"""The default method against the best peer, on the problems that it is tuned on."""

from typing import Any

from simwise.bench import suite
from simwise.bench.comparison import compare_on_suite
from simwise.bench.harness import Bench


def run(bench: Bench) -> dict[str, Any]:
    if bench.size == "quick":
        return compare_on_suite(bench, {"trial": suite.TRIAL})
    return compare_on_suite(bench, {"yardstick": suite.YARDSTICK, "other tuning problems": suite.FURTHER})
