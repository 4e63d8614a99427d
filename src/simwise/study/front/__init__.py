"""The end of a study with several objectives: fresh runs of some designs of the front, and `Result.front`."""

from simwise.study.front.conclusion import FrontConclusion
from simwise.study.front.findings import Front, FrontEntry

__all__ = ["Front", "FrontEntry", "conclude", "restore"]

conclude, restore = FrontConclusion, Front.from_state
