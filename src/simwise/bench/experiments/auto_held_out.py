"""The default method against the best peer, on the problems that are kept out of tuning."""

from typing import Any

from simwise.bench.comparison import compare_on_suite
from simwise.bench.harness import Bench


def run(bench: Bench) -> dict[str, Any]:
    return compare_on_suite(bench, held_out=True)
