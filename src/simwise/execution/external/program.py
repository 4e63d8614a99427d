"""The simulator that writes a run's files, starts a program on them, and reads what it wrote."""

import hashlib
import json
import os
import shutil
import sys
import time
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from simwise.core.outputs import Table
from simwise.core.run import Cause
from simwise.errors import ProblemError, SimwiseError
from simwise.execution.causes import RunError, cause_of_error, cause_of_exit
from simwise.execution.external.folders import is_full, new_folder, remove_folder
from simwise.execution.external.freshness import refuse_old_results, remove_old_results
from simwise.execution.external.outputs import STDOUT, Output, as_array, as_curves, as_dict
from simwise.execution.external.process import completed, last_words
from simwise.execution.external.templates import Template
from simwise.execution.external.watching import watch
from simwise.types import Array, Point

INPUTS, DESCRIPTION = "inputs.csv", "run.json"

_BUILT_IN_NAMES = ("seed", "samples", "inputs", "project", "folder", "python")
_POLL_SECONDS = 0.2
_HASHED_BYTES = 10**6


@dataclass(frozen=True, eq=False)
class Program:
    command: tuple[str, ...]
    project: Path
    """The absolute folder from which the user's paths count."""
    runs: Path
    outputs: tuple[Output, ...] = (Output(),)
    templates: Mapping[str, Template] = field(default_factory=dict)
    """By the name that each gets in a run's folder."""
    files: tuple[str, ...] = ()
    """Copied into every run's folder as they are."""
    constants: Mapping[str, Any] = field(default_factory=dict)
    env: Mapping[str, str] = field(default_factory=dict)
    stdin: str | None = None
    timeout: float | None = None
    wait: float = 3.0
    """How long an output may take to appear after the program has exited, as on a network file system."""
    keep: str = "all"
    form: str = "array"
    """Of the outputs: an "array" or a "named" dict with a row a sample, or "curves" with any number of rows."""
    watch: tuple[str, ...] = ()
    """Files and folders that the program reads in place, beyond those that the command and templates name."""

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Any:
        folder = new_folder(self.runs)
        try:
            arguments, env = self._prepare(folder, x, inputs, _seed(rng))
            began = (folder / DESCRIPTION).stat().st_mtime_ns
            with completed(arguments, folder, env, self.stdin, self.timeout):
                outputs = self._collect(folder, len(inputs), began)
        except (SimwiseError, OSError) as error:
            raise RunError(f"{error}{self._hint()}\nThe run's files are in {folder}", _cause(error, folder)) from error
        columns = outputs.values() if isinstance(outputs, dict) else [outputs]
        if self.keep == "failed" and all(np.isfinite(column).all() for column in columns):
            remove_folder(folder)
        return outputs

    def check(self, parameters: Collection[str]) -> None:
        """Refuse what would make every run fail. An array of parameters has no names."""
        if os.name != "posix":
            raise ProblemError("An external program needs Linux, macOS or WSL. Start it from a Python function.")
        if clashes := [name for name in (*parameters, *self.constants) if name in _BUILT_IN_NAMES]:
            raise ProblemError(f"Templates use the name {clashes[0]!r} for something else. Rename yours.")
        if clashes := [name for name in self.constants if name in parameters]:
            raise ProblemError(f"{clashes[0]!r} is both a parameter and a constant. Remove one.")
        for template in self.all_templates():
            template.check([*parameters, *self.constants, "x", *_BUILT_IN_NAMES])
        for name in (*self.templates, *(output.file for output in self.outputs)):
            if PurePath(name).is_absolute() or ".." in PurePath(name).parts or not PurePath(name).name:
                raise ProblemError(
                    f"{name!r} lies outside the run's folder, where runs would share it. Use a plain name."
                )
        for key, name in [*(("files", name) for name in self.files), *(("watch", name) for name in self.watch)]:
            if not (source := self.project / name).exists():
                raise ProblemError(f"There is no {source}, which {key} lists. Check the path.")
            if self.runs.resolve().is_relative_to(source.resolve()):
                raise ProblemError(f"{key} lists {name!r}, which holds the runs themselves. List what is in it.")
        copies: dict[str, str] = {}
        for name in self.files:
            if os.path.normpath(first := copies.setdefault(Path(name).name, name)) != os.path.normpath(name):
                raise ProblemError(f"{first!r} and {name!r} would be one file in a run's folder. List their folders.")
        if stale := self._provided().intersection(output.file for output in self.outputs):
            raise ProblemError(f"{stale.pop()!r} is both an input and an output of the program. Rename one.")
        if self.stdin and self.stdin not in self._provided():
            raise ProblemError(
                f"stdin is {self.stdin!r}, which is not in a run's folder. List it under templates or files."
            )
        if "{" not in self.command[0] and (self.project / self.command[0]).is_file():
            located = self._located(self.command[0])
            if os.path.isabs(located) and not os.access(located, os.X_OK):
                raise ProblemError(f"{located} is not executable. Run chmod +x on it, or name its interpreter first.")

    def find(self) -> None:
        """Refuse a program that this machine lacks."""
        name = self._located(self.command[0])
        if "{" in name or os.path.normpath(name) in self._provided() or shutil.which(name, path=self.env.get("PATH")):
            return
        remedy = "No shell splits it: give each argument as an item of the list." if " " in self.command[0] else ""
        if not os.path.dirname(name) and os.path.isfile(self.project / name):
            remedy = f'For the one in the project, write "./{name}".'
        raise ProblemError(f"Cannot find the program {name!r}. {remedy or 'Install it, or give its path.'}")

    def all_templates(self) -> list[Template]:
        return [*self._argument_templates(), *self._env_templates().values(), *self.templates.values()]

    def fingerprint(self) -> str:
        """What decides the outputs, wherever the project lies."""
        named = [argument.rpartition("}}")[2].lstrip("/") for argument in self.command]
        outputs = [output.file for output in self.outputs]
        scripts = [self.project / name for name in (*named, *self.files) if name not in outputs]
        digests = [_digest(path) for path in scripts if os.path.isfile(path)]
        texts = {name: template.text for name, template in self.templates.items()}
        reading: list[Any] = [(output.file, output.columns, output.pattern) for output in self.outputs]
        # Only where they are used, so that the fingerprints in older studies still hold.
        reading += [(output.rows, output.names) for output in self.outputs if output.names or output.rows == "last"]
        return json.dumps(
            [self.command, texts, digests, self.constants, self.env, reading], sort_keys=True, default=str
        )

    def watched(self) -> dict[str, str]:
        """A digest of each file that the program is known to read."""
        paths = [self._located(self.command[0]), *self.command[1:]]
        listed = [*self.files, *self.watch, *(path for path in paths if os.path.isabs(path) and os.path.isfile(path))]
        return watch(self.project, self.runs, listed, [template.text for template in self.all_templates()])

    def values(self, x: Point, inputs: Array, seed: int, folder: Path) -> dict[str, Any]:
        """What templates may use."""
        design = dict(x) if isinstance(x, Mapping) else np.asarray(x).tolist()
        given = seed, len(inputs), inputs.tolist(), str(self.project), str(folder), sys.executable
        named = design if isinstance(design, dict) else {}
        return {"x": design, **dict(zip(_BUILT_IN_NAMES, given, strict=True)), **self.constants, **named}

    def _prepare(self, folder: Path, x: Point, inputs: Array, seed: int) -> tuple[list[str], dict[str, str]]:
        values = self.values(x, inputs, seed, folder)
        arguments = [template.render(values) for template in self._argument_templates()]
        arguments[0] = self._located(arguments[0])
        description = {"x": values["x"], "seed": seed, "samples": len(inputs), "command": arguments}
        (folder / DESCRIPTION).write_text(json.dumps(description, indent=2) + "\n")
        if inputs.size:
            (folder / INPUTS).write_text("".join(",".join(map(repr, row)) + "\n" for row in inputs.tolist()))
        for name in self.files:
            source = self.project / name
            (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / source.name)
        remove_old_results([output for output in self.outputs if output.file != INPUTS], folder)
        for name, template in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            template.write(folder / name, values)
        env = {name: template.render(values) for name, template in self._env_templates().items()}
        return arguments, {"SIMWISE_SEED": str(seed), "SIMWISE_SAMPLES": str(len(inputs)), **env}

    def _collect(self, folder: Path, samples: int, began: int) -> Any:
        """Files that are late may still be growing, so they are read only once they rest."""
        paths = [folder / output.file for output in self.outputs if output.file != STDOUT]
        deadline, sizes = time.monotonic() + self.wait, _sizes(paths)
        resting, retried = all(sizes), not paths
        while True:
            out_of_time = time.monotonic() >= deadline
            if resting or out_of_time:
                try:
                    refuse_old_results(self.outputs, folder, began)
                    return self._read(folder, samples)
                except SimwiseError:
                    if retried or out_of_time:
                        raise
                    retried = True
            time.sleep(_POLL_SECONDS)
            before, sizes = sizes, _sizes(paths)
            resting, retried = all(sizes) and sizes == before, retried and sizes == before

    def _read(self, folder: Path, samples: int) -> Any:
        if self.form == "curves":
            return as_curves([block for output in self.outputs for block in output.read_curves(folder)])
        if self.form == "named":
            return as_dict([block for output in self.outputs for block in output.read_named(folder, samples)])
        numbers = as_array([output.read(folder, samples) for output in self.outputs])
        # The array keeps the names that the user gave its columns, for reports and predictions.
        names = [name for output in self.outputs for name in output.names or output.columns if isinstance(name, str)]
        is_named = numbers.shape[1:] == (len(set(names)),) == (len(names),)
        return Table(numbers, names) if is_named and not any(output.flatten for output in self.outputs) else numbers

    def _argument_templates(self) -> list[Template]:
        return [Template(f"The argument {argument!r}", argument) for argument in self.command]

    def _env_templates(self) -> dict[str, Template]:
        return {name: Template(f"env.{name}", text) for name, text in self.env.items()}

    def _provided(self) -> set[str]:
        return {INPUTS, DESCRIPTION, *map(os.path.normpath, self.templates), *(Path(name).name for name in self.files)}

    def _located(self, program: str) -> str:
        """A path such as ./solver counts from the project, unless a run's folder has that file."""
        in_project = os.path.dirname(program) and os.path.normpath(program) not in self._provided()
        return str(self.project / os.path.expanduser(program)) if in_project and "{" not in program else program

    def _hint(self) -> str:
        expected = self._provided().union(output.file for output in self.outputs)
        for argument in self.command[1:]:
            if os.path.isfile(self.project / argument) and not os.path.isabs(argument) and argument not in expected:
                return f'\nA run has its own folder. To reach {argument}, write "{{{{ project }}}}/{argument}".'
        return ""


def _cause(error: Exception, folder: Path) -> Cause:
    """Many programs exit with code 0 when they have found no licence, or no room for their outputs."""
    if is_full(folder) or cause_of_exit(0, last_words(folder)) is Cause.SURROUNDINGS:
        return Cause.SURROUNDINGS
    return cause_of_error(error)


def _seed(rng: np.random.Generator) -> int:
    """The run's own seed, or for a generator that was derived from one, a draw that any program takes."""
    sequence: Any = rng.bit_generator.seed_seq
    if isinstance(sequence.entropy, int | np.integer) and sequence.entropy < 2**31 and not sequence.spawn_key:
        return int(sequence.entropy)
    return int(rng.integers(1, 2**31))


def _sizes(paths: list[Path]) -> list[int]:
    return [path.stat().st_size if path.is_file() else 0 for path in paths]


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.sha256(file.read(_HASHED_BYTES)).hexdigest()
