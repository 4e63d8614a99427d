"""Runs that existing optimisers need on each problem of the suite."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from simwise.bench import suite
from simwise.bench.comparison import chosen_sets
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.race import race, recall
from simwise.bench.standings import FIELD, FILE, Standings, read_counts, write_counts


def run(bench: Bench) -> dict[str, Any]:
    """It goes on from the counts in the output folder, or else from those that come with simwise."""
    counts = read_counts(bench.output)
    problems = [Standings(counts, name) for names in chosen_sets(bench).values() for name in names]
    problems += [Standings(counts, s.problem, "ignored-seed") for s in problems if s.problem in suite.VARIED]
    try:
        race(bench, problems)
    finally:
        recall(bench, problems)  # the time limit may have cut a round short
        write_counts(counts, bench.path(FILE))
    header = ["set", "kind", "problems", "best peer settled", "peers that could still win (on how many problems)"]
    bench.write_table(header, _completeness([s for s in problems if s.variant == "plain"]))
    for kind, peers in FIELD.items():
        if rows := [_row(standings) for standings in problems if standings.kind == kind]:
            header = ["problem", "set", "budget", *(PEERS[peer].label for peer in peers)]
            bench.write_table(header, rows, f"peers-{kind}")
    return {"problems": {s.name: {"best": s.winner, "runs": s.runs()} for s in problems}}


def _side(standings: Standings) -> str:
    return "held out" if suite.ENTRIES[standings.problem].held_out else "tuning"


def _completeness(problems: Sequence[Standings]) -> Iterator[list[Any]]:
    for (side, kind), members in groupby(problems, lambda standings: (_side(standings), standings.kind)):
        unfinished = [standings.unfinished for standings in members]
        waiting = Counter(peer for peers in unfinished for peer in peers)
        shown = ", ".join(f"{PEERS[peer].label} ({waiting[peer]})" for peer in PEERS if waiting[peer])
        yield [side, kind, len(unfinished), unfinished.count([]), shown]


def _row(standings: Standings) -> list[Any]:
    shown = {peer: standings.describe(peer) for peer in FIELD[standings.kind]}
    cells = [f"**{text}**" if peer == standings.winner else text for peer, text in shown.items()]
    return [standings.name, _side(standings), standings.budget, *cells]
