"""Draw the suite's CUTEst problems by its rule, and find their best values."""

import warnings
from functools import partial
from typing import Any

from simwise.bench.harness import Bench
from simwise.bench.suite.selection import FIRST, best_value, select


def examine(kind: str, problem: str) -> float | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return best_value(kind, problem)


def run(bench: Bench) -> dict[str, Any]:
    """The summary has the form of `suite/cutest.json`, which is the draw that the suite uses."""

    def best_of(kind: str, name: str) -> float | None:
        found: float | None = bench.cell(examine, kind=kind, problem=name)
        return found

    summary: dict[str, Any] = {}
    for kind in (kind for kind in bench.pick(["noisy"], list(FIRST)) if bench.selects(kind=kind)):
        summary[kind] = {"tuning": {}, "held out": {}}
        for name, held_out, best in select(kind, partial(best_of, kind)):
            summary[kind]["held out" if held_out else "tuning"][name] = best
            if bench.size == "quick":
                break
    rows = [[kind, side, len(names), " ".join(names)] for kind in summary for side, names in summary[kind].items()]
    bench.write_table(["kind", "set", "problems", "names"], rows)
    return summary
