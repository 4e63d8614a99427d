"""The command that a user should type next, ready to paste."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Commands:
    problem: Path
    study: Path | None = None
    """If it is not the problem file's own."""

    def line(self, command: str, *words: object) -> str:
        study = ["--study", str(self.study)] if self.study else []
        return shlex.join(["simwise", command, os.fspath(self.problem), *map(str, words), *study])

    def status(self) -> str:
        return shlex.join(["simwise", "status", os.fspath(self.study or self.problem)])
