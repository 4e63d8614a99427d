"""The default method when the simulator ignores the seed, and when there are no inputs."""

from typing import Any

from simwise.bench import suite
from simwise.bench.comparison import compare, peer_races, write_comparison
from simwise.bench.harness import Bench
from simwise.bench.race import race

_PROBLEMS = ("hump-2", "rosenbrock-10", "beamline-8", "kinetics-5", "reserves-10")


def run(bench: Bench) -> dict[str, Any]:
    names = [name for name in bench.pick(suite.TRIAL[:1], _PROBLEMS) if bench.selects(problem=name)]
    unseeded = {name: race(bench, name, "ignored-seed") for name in names}
    plain = peer_races(bench, names)  # a peer never sees the inputs, so hiding them changes nothing for it
    groups = {
        "ignored seed": [compare(bench, n, unseeded[n], "ignored-seed") for n in names if unseeded[n]["peers"]],
        "no inputs": [compare(bench, name, plain[name], "no-inputs") for name in names],
    }
    return {**write_comparison(bench, groups), "peers with an ignored seed": unseeded}
