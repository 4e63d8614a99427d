"""Find the best peer of each problem. A peer is stopped only when it can no longer win, never by the clock."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, fields

from simwise.bench import suite
from simwise.bench.effort import effort_to_target
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.standings import LEAST_SQUARES, Entrant, Standings

_SLOW_BATCH = 6
"""Problems whose slow peers run side by side."""


def peer_count(
    problem: str, variant: str, solver: str, step: str, common: bool, told_of_noise: bool, seed: int, max_runs: int
) -> int:
    known = suite.load(problem, seed, variant)
    effort = effort_to_target(
        known, solver, seed, max_runs=max_runs, common=common, step=step, told_of_noise=told_of_noise
    )
    return effort["runs"] if effort["solved"] else -max_runs


def race(bench: Bench, problems: Sequence[Standings]) -> None:
    """Run every solve that could change a problem's best peer, or which peer solves the most of a kind."""
    recall(bench, problems)
    stages = [stage for stage in ("best", "solved", "none") if bench.selects(stage=stage)]
    if "best" in stages:
        _race_quick_peers(bench, problems)
    if "solved" in stages:
        groups: dict[tuple[str, bool], list[Standings]] = {}
        for standings in (standings for standings in problems if standings.variant == "plain"):
            groups.setdefault((standings.kind, suite.ENTRIES[standings.problem].held_out), []).append(standings)
        for group in groups.values():
            _find_widest(bench, group)
    if "best" in stages:
        _race_slow_peers(bench, problems)


def solved_by(peer: str, problems: Sequence[Standings]) -> tuple[int, int]:
    """How many of the problems the peer is known to solve, and how many it may."""
    return sum(math.isfinite(s.runs(peer)) for s in problems), sum(s.at_least(peer) <= s.budget for s in problems)


def _race_quick_peers(bench: Bench, problems: Sequence[Standings]) -> None:
    fits = [standings for standings in problems if standings.kind == "fit"]
    for peer in LEAST_SQUARES:  # the better of these two is a figure of its own
        _settle(bench, fits, peer, lambda standings, peer: standings.runs(*LEAST_SQUARES))
    for peer in (name for name in PEERS if not PEERS[name].slow):
        _settle(bench, problems, peer, _best_so_far)


def _race_slow_peers(bench: Bench, problems: Sequence[Standings]) -> None:
    """These take hours in all, so the shortest races come first."""
    ordered = sorted(problems, key=lambda standings: min(standings.runs(), standings.budget))
    for first in range(0, len(ordered), _SLOW_BATCH):
        for peer in (name for name in PEERS if PEERS[name].slow):
            _settle(bench, ordered[first : first + _SLOW_BATCH], peer, _best_so_far)


def _find_widest(bench: Bench, problems: Sequence[Standings]) -> None:
    """Let quick peers go on to the budget for as long as they could be the one that solves the most."""
    for peer in sorted(PEERS, key=lambda peer: -solved_by(peer, problems)[0]):
        for standings in () if PEERS[peer].slow else sorted(problems, key=lambda standings: standings.budget):
            if solved_by(peer, problems)[1] > max(solved_by(other, problems)[0] for other in PEERS):
                _settle(bench, [standings], peer, _any_solve)


def _best_so_far(standings: Standings, peer: str) -> float:
    return standings.runs()


def _any_solve(standings: Standings, peer: str) -> float:
    return 0 if math.isfinite(standings.runs(peer)) else math.inf


def _settle(bench: Bench, problems: Sequence[Standings], peer: str, to_beat: Callable[[Standings, str], float]) -> None:
    """Solve, in rounds over the problems, until it is known whether the peer needs fewer runs than `to_beat`."""
    if not bench.selects(solver=peer):
        return
    while due := [(s, *solve) for s in problems if (solve := s.next_solve(peer, to_beat(s, peer)))]:
        keys = [
            {"problem": s.problem, "variant": s.variant, **asdict(entrant), "seed": seed, "max_runs": max_runs}
            for s, entrant, seed, max_runs in due
        ]
        problems = []
        for (standings, entrant, seed, _), count in zip(due, bench.cells(peer_count, keys), strict=True):
            if count is not None:
                standings.note(entrant, seed, count)
                problems.append(standings)


def recall(bench: Bench, problems: Sequence[Standings]) -> None:
    """A cached solve tells what it found whatever its `max_runs` was."""
    by_name = {(standings.problem, standings.variant): standings for standings in problems}
    for key, count in bench.known(peer_count):
        if standings := by_name.get((key["problem"], key["variant"])):
            standings.note(Entrant(*(key[field.name] for field in fields(Entrant))), key["seed"], count)
