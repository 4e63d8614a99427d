"""Policy training inside a benchmark's cache and time limit."""

import hashlib
from pathlib import Path

from simwise.bench.harness import Bench
from simwise.learning.family import Family
from simwise.learning.train import train
from simwise.methods.policy import Policy

_NO_CAP = 10**9


def trained(bench: Bench, name: str, family: Family, settings: Policy, *, wanted: bool = True) -> Path:
    """The file of the prior. Training resumes from its checkpoint, and runs only if that is missing and `wanted`."""
    digest = hashlib.sha256(repr(settings).encode()).hexdigest()[:8]
    folder = bench.cache / "policies" / f"{name}-{digest}"
    path = folder.with_suffix(".prior")
    if wanted and not path.exists():
        bench.check_time()
        prior = train(
            family, settings, _NO_CAP, workers=bench.processes, checkpoint=folder, progress=lambda _: bench.check_time()
        )
        prior.save(path)
    return path
