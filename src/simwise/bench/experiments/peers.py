"""Runs that existing optimisers need on each problem of the suite."""

from typing import Any

from simwise.bench import suite
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.race import GENERAL, describe_peer, race


def run(bench: Bench) -> dict[str, Any]:
    groups = (
        {"peers": suite.TUNING, "peers-held-out": suite.HELD_OUT} if bench.size == "full" else {"peers": suite.TRIAL}
    )
    races = {}
    for table, names in groups.items():
        rows = []
        for name in names:
            races[name] = found = race(bench, name)
            shown = {peer: describe_peer(found["peers"].get(peer, {})) for peer in PEERS}
            best = f"**{shown[found['best']['peer']]}**" if found["best"]["peer"] else "none"
            rows.append([name, *(shown[peer] for peer in GENERAL), best, shown["dfols"], found["tried"]])
        bench.write_table(
            ["problem", *(PEERS[peer].label for peer in GENERAL), "best peer", "DFO-LS", "tried"], rows, table
        )
    return {"seeds": bench.pick(1, 5), "problems": races}
