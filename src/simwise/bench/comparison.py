"""The default method against the best peer of each problem."""

import json
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from simwise.bench.effort import Effort, describe_effort, effort_to_target, median_effort
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.race import variant_of
from simwise.errors import ProblemError

Row = dict[str, Any]

METHOD_SECONDS = 100.0
"""The CPU cap on one solve of a simwise method."""
HEADER = ("problem", "auto", "solved", "best peer", "peers tried", "ratio", "ratio with DFO-LS")

_PUBLISHED = Path("docs/results")


def method_solve(problem: str, variant: str, solver: str, seed: int) -> Effort:
    known = variant_of(problem, variant, seed)
    return effort_to_target(known, solver, seed, max_runs=known.budget, max_seconds=METHOD_SECONDS)


def peer_races(bench: Bench, problems: Sequence[str]) -> dict[str, Row]:
    """What `simwise bench peers` found: from the output folder, or else from the repository."""
    for folder in (bench.output, _PUBLISHED):
        races = read_summary(folder / "peers.json").get("problems", {})
        if all(races.get(problem, {}).get("peers") for problem in problems):
            return {problem: races[problem] for problem in problems}
    raise ProblemError(
        f"Neither {bench.output} nor {_PUBLISHED} has the peers' figures for these problems. "
        "Run this from the root of the repository, or first run: simwise bench peers"
    )


def read_summary(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text())) if path.exists() else {}
    except (ValueError, TypeError) as error:
        raise ProblemError(f"{path} is not a benchmark's summary: {error}. Delete it and run that again.") from error


def compare(bench: Bench, problem: str, race: Row, variant: str = "plain") -> Row | None:
    """None if `only` leaves out every seed."""
    keys = [{"problem": problem, "variant": variant, "solver": "auto", "seed": s} for s in range(bench.pick(1, 5))]
    efforts = [effort for effort in bench.cells(method_solve, keys) if effort is not None]
    if not efforts:
        return None
    runs, budget = median_effort(efforts), race["budget"]
    peer_runs, with_dfols = (min(n or math.inf, budget) for n in (race["best"]["runs"], race["best_with_dfols"]))
    return {
        "problem": problem,
        "runs": runs,
        "shown": describe_effort(efforts),
        "solved": f"{sum(effort['solved'] for effort in efforts)}/{len(efforts)}",
        "budget": budget,
        "peer": race["best"]["peer"],
        "peer_runs": peer_runs,
        "peers_tried": race["tried"],
        "ratio": peer_runs / charged(runs, budget),
        "ratio_with_dfols": with_dfols / charged(runs, budget),
    }


def charged(count: float, budget: float) -> float:
    """What our method's count is taken to be in a ratio. An unsolved peer is charged only the budget."""
    return count if math.isfinite(count) else 2 * budget


def table_row(row: Row) -> list[Any]:
    peer = f"{row['peer_runs']:.0f} ({PEERS[row['peer']].label})" if row["peer"] else f">{row['budget']}"
    ratios = [f"{row[name]:.2f}" for name in ("ratio", "ratio_with_dfols")]
    return [row["problem"], row["shown"], row["solved"], peer, row["peers_tried"], *ratios]


def overall(rows: Iterable[Row]) -> Row:
    rows = list(rows)
    worst = min(rows, key=lambda row: row["ratio"])
    return {
        "problems": len(rows),
        "ratio": geometric_mean(row["ratio"] for row in rows),
        "ratio_with_dfols": geometric_mean(row["ratio_with_dfols"] for row in rows),
        "worst_ratio": worst["ratio"],
        "worst_problem": worst["problem"],
        "unsolved": [row["problem"] for row in rows if not math.isfinite(row["runs"])],
    }


def write_comparison(bench: Bench, groups: dict[str, list[Row | None]]) -> dict[str, Any]:
    """One table with a geometric mean under each group, and the summary."""
    lines, summary = [], {}
    for label, found in groups.items():
        if rows := [row for row in found if row is not None]:
            total = overall(rows)
            means = [f"**{total[name]:.2f}**" for name in ("ratio", "ratio_with_dfols")]
            lines += [*map(table_row, rows), [f"**{label}: geometric mean**", "", "", "", "", *means]]
            summary[label] = {**total, "rows": rows}
    bench.write_table(HEADER, lines)
    return summary


def compare_on_suite(bench: Bench, groups: dict[str, Sequence[str]]) -> dict[str, Any]:
    """The table, and the plot of these groups with those that the other experiment has left in the output folder."""
    from simwise.bench.plot import plot_runs

    chosen = {label: [name for name in names if bench.selects(problem=name)] for label, names in groups.items()}
    races = peer_races(bench, [name for names in chosen.values() for name in names])
    rows = {label: [compare(bench, name, races[name]) for name in names] for label, names in chosen.items()}
    summary, plotted = write_comparison(bench, rows), {}
    for experiment in ("auto", "auto-held-out"):
        plotted.update(summary if experiment == bench.name else read_summary(bench.output / f"{experiment}.json"))
    if plotted:
        plot_runs(plotted, bench.path("auto.svg"))
    return summary
