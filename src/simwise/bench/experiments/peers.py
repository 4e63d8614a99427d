"""Runs that existing optimisers need on each problem of the suite."""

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
    for kind, peers in FIELD.items():
        if rows := [_row(standings) for standings in problems if standings.kind == kind]:
            header = ["problem", "set", "budget", *(PEERS[peer].label for peer in peers)]
            bench.write_table(header, rows, f"peers-{kind}")
    return {"problems": {s.name: {"best": s.winner, "runs": s.runs(), "unfinished": s.unfinished} for s in problems}}


def _row(standings: Standings) -> list[Any]:
    shown = {peer: standings.describe(peer) for peer in FIELD[standings.kind]}
    side = "held out" if suite.ENTRIES[standings.problem].held_out else "tuning"
    cells = [f"**{text}**" if peer == standings.winner else text for peer, text in shown.items()]
    return [standings.name, side, standings.budget, *cells]
