"""Why the search for a front ends."""

import numpy as np

from simwise.core.result import Stop, StopReason
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.front.leaders import Standings

_RELAX = "Relax one, or widen the bounds."


def ending(archive: Archive, front: Standings, stalled: bool, noisy: bool) -> Stop:
    """If the front has not `stalled`, the search has run out of designs."""
    objectives = archive.responses.objectives
    if not front.feasible:
        return Stop(StopReason.INFEASIBLE, f"No design was found that meets every constraint. {_RELAX}")
    if np.any(front.objectives > [objective.worst for objective in objectives]):
        return Stop(StopReason.INFEASIBLE, f"No design was found that is within every objective's worst. {_RELAX}")
    if not stalled:
        return Stop(StopReason.EXHAUSTED, "No design is left that has not been run.")
    for objective, values in zip(objectives, archive.values[archive.ok].T, strict=False):
        if not np.ptp(values):
            return Stop(
                StopReason.UNCONFIRMED,
                f"{objective.name} was the same in every run, so no trade-off has shown. Check its function, "
                "or start from a design where it differs.",
            )
    return Stop(
        StopReason.CONVERGED,
        f"Further runs no longer improved the front{' beyond its noise' * noisy}. To refine a part of it, "
        "narrow the objectives' worst and run the same study again.",
    )
