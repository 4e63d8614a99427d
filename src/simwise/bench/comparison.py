"""The default method against the best peer of each problem, chosen in hindsight."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from simwise.bench import suite
from simwise.bench.effort import Effort, describe_effort, effort_to_target, median_effort
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.plot import plot_ratios
from simwise.bench.race import solved_by
from simwise.bench.standings import SEEDS, Standings, read_counts
from simwise.bench.suite.problem import SuiteProblem
from simwise.core.problem import Problem
from simwise.errors import ProblemError
from simwise.methods.protocol import Settings

Row = dict[str, Any]

METHOD_SECONDS = 100.0
"""The CPU cap on one solve of a simwise method."""
BEHIND = 1.5
"""A problem counts against `auto` when it takes over so many times the best peer's runs."""
HEADER = ("problem", "auto", "seeds solved", "best peer", "ratio", "peers that could still win")
_RESAMPLES = 2000


def solve(
    known: SuiteProblem,
    solver: str | Settings,
    seed: int,
    give_up: int | None = None,
    pose: Callable[[Any], Problem] | None = None,
) -> Effort:
    """The method is promised a quarter more runs than the budget, for the confirming runs that no peer pays for.

    It is stopped at the budget all the same.
    """
    limits: dict[str, Any] = {"max_runs": known.budget * 5 // 4, "give_up": min(give_up or math.inf, known.budget)}
    return effort_to_target(known, solver, seed, max_seconds=METHOD_SECONDS, pose=pose, **limits)


def method_solve(problem: str, variant: str, solver: str, seed: int) -> Effort:
    return solve(suite.load(problem, seed, variant), solver, seed)


def chosen_problems(bench: Bench, held_out: bool) -> list[str]:
    names = bench.pick([] if held_out else list(suite.TRIAL), suite.names(held_out=held_out))
    return [name for name in names if bench.selects(kind=suite.ENTRIES[name].kind, problem=name)]


def chosen_sets(bench: Bench) -> dict[str, list[str]]:
    sets = {"held-out": True, "tuning": False}
    return {name: chosen_problems(bench, held_out) for name, held_out in sets.items() if bench.selects(set=name)}


def charged(count: float, budget: float) -> float:
    """What a count is taken to be in a ratio: twice the budget for a problem that was not solved."""
    return count if math.isfinite(count) else 2 * budget


def compare(bench: Bench, problems: Sequence[Standings], variant: str = "plain") -> list[Row]:
    """A row for each problem of which `only` leaves a seed."""
    if untried := [standings.problem for standings in problems if not standings.tried]:
        raise ProblemError(f"No peer has run on {untried[0]}. First run: simwise bench peers")
    keys = [
        {"problem": standings.problem, "variant": variant, "solver": "auto", "seed": seed}
        for standings in problems
        for seed in range(bench.pick(1, _seeds(standings)))
    ]
    efforts: dict[Any, list[Effort]] = {}
    for key, effort in zip(keys, bench.cells(method_solve, keys), strict=True):
        if effort is not None:
            efforts.setdefault(key["problem"], []).append(effort)
    return [row_of(standings, efforts[standings.problem]) for standings in problems if standings.problem in efforts]


def row_of(standings: Standings, efforts: Sequence[Effort], peers: Sequence[str] = ()) -> Row:
    """Against the best of these peers, or of all."""
    runs, peer_runs, budget = median_effort(efforts), standings.runs(*peers), standings.budget
    return {
        "problem": standings.problem,
        "kind": standings.kind,
        "budget": budget,
        "runs": runs,
        "shown": describe_effort(efforts),
        "solved": f"{sum(effort['solved'] for effort in efforts)}/{len(efforts)}",
        "peer": min(peers or standings.peers, key=standings.runs) if math.isfinite(peer_runs) else None,
        "peer_runs": peer_runs,
        "unfinished": [peer for peer in standings.unfinished if not peers or peer in peers],
        "ratio": charged(peer_runs, budget) / charged(runs, budget),
    }


def overall(rows: Sequence[Row]) -> Row:
    """The 95 % interval is a bootstrap over problems, so it says how much the ratio owes to the choice of them."""
    logs = np.log([row["ratio"] for row in rows])
    resampled = np.random.default_rng(0).choice(logs, (_RESAMPLES, len(logs))).mean(axis=1)
    return {
        "problems": len(rows),
        "ratio": float(np.exp(logs.mean())),
        "interval": np.exp(np.quantile(resampled, [0.025, 0.975])).tolist(),
        "solved": sum(math.isfinite(row["runs"]) for row in rows),
        "solved_by_some_peer": sum(row["peer"] is not None for row in rows),
        "behind": sum(row["ratio"] < 1 / BEHIND for row in rows),
        "unfinished": sum(bool(row["unfinished"]) for row in rows),
    }


def describe_ratio(total: Row) -> str:
    return "**{:.2f}** ({:.2f} to {:.2f})".format(total["ratio"], *total["interval"])


def table_rows(rows: Iterable[Row]) -> Iterable[list[Any]]:
    for row in rows:
        peer = f"{row['peer_runs']:.0f} ({PEERS[row['peer']].label})" if row["peer"] else f">{row['budget']}"
        unfinished = ", ".join(PEERS[name].label for name in row["unfinished"])
        yield [row["problem"], row["shown"], row["solved"], peer, f"{row['ratio']:.2f}", unfinished]


def compare_on_suite(bench: Bench, held_out: bool) -> dict[str, Any]:
    """A table by kind, a table by problem, and a plot."""
    counts = read_counts(bench.output)
    problems = [Standings(counts, name) for name in chosen_problems(bench, held_out)]
    rows, summary = compare(bench, problems), {}
    for kind in suite.KINDS:
        if of_kind := [row for row in rows if row["kind"] == kind]:
            names = {row["problem"] for row in of_kind}
            widest = _widest_peer([standings for standings in problems if standings.problem in names])
            summary[kind] = {**overall(of_kind), **widest, "rows": of_kind}
    if rows:
        plot_ratios(summary, bench.path(f"{bench.name}.svg"))
        by_one_peer = sum(total["solved_by_one_peer"] for total in summary.values())
        summary["all"] = {**overall(rows), "solved_by_one_peer": by_one_peer, "widest_peer": "one for each kind"}
    header = [
        "kind",
        "problems",
        "best peer / auto (95 %)",
        "solved by auto",
        "by the best single peer",
        "by some peer",
    ]
    header += [f"over {BEHIND} times the best peer's runs", "a peer could still win"]
    bench.write_table(header, [_kind_row(kind, total) for kind, total in summary.items()])
    bench.write_table(HEADER, table_rows(rows), f"{bench.name}-problems")
    return summary


def _seeds(standings: Standings) -> int:
    """As many as the peers, but for the tuning simulators, which would take most of the time."""
    seeds = SEEDS[standings.kind]
    return seeds if suite.ENTRIES[standings.problem].held_out else min(seeds, 3)


def _widest_peer(problems: Sequence[Standings]) -> Row:
    """The peer that is known to solve the most, and whether one that was stopped early may solve more."""
    counts = {peer: solved_by(peer, problems) for peer in PEERS}
    widest = max(counts, key=lambda peer: counts[peer][0])
    open_ended = any(possible > counts[widest][0] for _, possible in counts.values())
    label = PEERS[widest].label + "; a peer that was stopped early may solve more" * open_ended
    return {"solved_by_one_peer": counts[widest][0], "widest_peer": label}


def _kind_row(kind: str, total: Row) -> list[Any]:
    solved = [total["solved"], f"{total['solved_by_one_peer']} ({total['widest_peer']})", total["solved_by_some_peer"]]
    behind = f"{total['behind']} ({100 * total['behind'] / total['problems']:.0f} %)"
    return [kind, total["problems"], describe_ratio(total), *solved, behind, total["unfinished"]]
