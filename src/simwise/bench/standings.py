"""What is known of the runs that each peer needs on a problem.

A *count* is one solve: n if it met the target at run n, and -n if it had not after n runs (0: not tried).
"""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from simwise.bench import suite
from simwise.bench.peers import PEERS
from simwise.errors import ProblemError

Counts = dict[str, dict[str, list[int]]]
"""By problem (followed by its variant, unless that is plain), then by `Entrant.name`: a count for each seed."""

FILE = "peer-runs.json"
LEAST_SQUARES = ("least-squares", "dfols")
_GAUSSIAN_PROCESSES = ("optuna-gp", "botorch", "turbo")
FIELD = {
    "simulator": (*LEAST_SQUARES, "cma", "cobyla", "cobyqa", "bobyqa", "bads", *_GAUSSIAN_PROCESSES),
    "fit": (*LEAST_SQUARES, "cobyqa"),
    "bare": ("l-bfgs-b", "nelder-mead", "cobyla", "cobyqa", "bobyqa"),
    "noisy": ("nelder-mead", "cma", "cobyqa", "bobyqa", "bads", *_GAUSSIAN_PROCESSES),
    "constrained": ("slsqp", "cobyla", "cobyqa"),
    "basins": ("direct", "direct-l", "cma", "cobyqa", *_GAUSSIAN_PROCESSES),
}
"""The peers of each kind. Gaussian processes are left out where the target asks for many digits."""
SEEDS = {"simulator": 5, "fit": 1, "bare": 1, "noisy": 3, "constrained": 1, "basins": 3}


@dataclass(frozen=True)
class Entrant:
    """A peer with one choice of its settings."""

    solver: str
    step: str
    common: bool
    told_of_noise: bool

    @property
    def name(self) -> str:
        return f"{self.solver} {self.step}" + " fresh" * (not self.common) + " noise" * self.told_of_noise


class Standings:
    """One problem's peers. A peer's figure is the median over seeds with the best of its settings.

    Each method takes the names of the peers to consider, and by default considers all.
    """

    def __init__(self, counts: Counts, problem: str, variant: str = "plain") -> None:
        known, kind = suite.load(problem), suite.ENTRIES[problem].kind
        self.problem, self.variant, self.kind, self.budget = problem, variant, kind, known.budget
        self.peers = [name for name in FIELD[kind] if PEERS[name].takes(known)]
        self.name = problem if variant == "plain" else f"{problem} {variant}"
        self._counts = counts.setdefault(self.name, {})
        self._seeds: dict[Entrant, int] = {}
        for solver in self.peers:
            peer = PEERS[solver]
            modes = (
                (False,) if kind == "noisy" else (True,) if known.deterministic or peer.differences else (True, False)
            )
            told = (True, False) if solver == "bobyqa" and not known.deterministic else (False,)
            steps = ("tenth",) if known.space.blocks else peer.steps  # with choices the step is not the peer's to pick
            entrants = [Entrant(solver, step, common, noise) for common in modes for noise in told for step in steps]
            self._seeds |= dict.fromkeys(entrants, SEEDS[kind] if peer.random or not known.deterministic else 1)

    def runs(self, *peers: str) -> float:
        """The fewest runs that one of them is known to need; infinite if none is known to solve the problem."""
        return min((median(map(_most, self._of(entrant))) for entrant in self._entrants(peers)), default=math.inf)

    def at_least(self, *peers: str) -> float:
        """None of them needs fewer runs than this."""
        return min((median(map(_fewest, self._of(entrant))) for entrant in self._entrants(peers)), default=math.inf)

    @property
    def tried(self) -> bool:
        return bool(self._counts)

    @property
    def winner(self) -> str | None:
        return min(self.peers, key=self.runs) if math.isfinite(self.runs()) else None

    @property
    def unfinished(self) -> list[str]:
        """The peers that could still win, because they have not been run far enough."""
        return [peer for peer in self.peers if self.at_least(peer) < min(self.runs(), self.budget + 1)]

    def next_solve(self, peer: str, to_beat: float) -> tuple[Entrant, int, int] | None:
        """The settings, the seed and the most runs of a solve that helps tell whether `peer` needs under `to_beat`."""
        to_beat = min(to_beat, self.budget + 1)
        for entrant in self._entrants([peer]):
            if median(map(_fewest, counts := self._of(entrant))) < to_beat:
                for seed, count in enumerate(counts):
                    if count <= 0 and _fewest(count) < to_beat:
                        return entrant, seed, int(to_beat) - 1
        return None

    def note(self, entrant: Entrant, seed: int, count: int) -> None:
        counts = self._counts.setdefault(entrant.name, [])
        counts += [0] * (seed + 1 - len(counts))
        if count > 0 or count < counts[seed] <= 0:
            counts[seed] = count

    def describe(self, peer: str) -> str:
        """For a table: ">n" for a peer that was stopped after n runs, with "?" if it could still win."""
        if peer not in self.peers:
            return ""
        runs, fewest = self.runs(peer), self.at_least(peer)
        shown = f"{runs:.0f}" if math.isfinite(runs) else f">{fewest - 1:.0f}" if fewest > 1 else ""
        return shown + "?" * (peer in self.unfinished)

    def _entrants(self, peers: Sequence[str]) -> Iterable[Entrant]:
        return (entrant for entrant in self._seeds if not peers or entrant.solver in peers)

    def _of(self, entrant: Entrant) -> list[int]:
        seeds = self._seeds[entrant]
        return (self._counts.get(entrant.name, []) + [0] * seeds)[:seeds]


def read_counts(folder: Path | None = None) -> Counts:
    """What `simwise bench peers` has left in `folder`, or else the counts that come with simwise."""
    path = folder / FILE if folder and (folder / FILE).exists() else Path(__file__).with_name(FILE)
    try:
        return dict(json.loads(path.read_text()))
    except (ValueError, TypeError) as error:
        raise ProblemError(f"{path} does not hold the peers' runs: {error}. Delete it.") from error


def write_counts(counts: Counts, path: Path) -> None:
    """A line for each problem."""
    rows = [(problem, json.dumps(row, separators=(",", ":"), sort_keys=True)) for problem, row in counts.items() if row]
    path.write_text("{\n" + ",\n".join(f'"{problem}":{row}' for problem, row in sorted(rows)) + "\n}\n")


def _fewest(count: int) -> int:
    return count if count > 0 else 1 - count


def _most(count: int) -> float:
    return count if count > 0 else math.inf
