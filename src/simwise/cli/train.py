"""`simwise train`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from simwise.cli.output import Answer, Json, note
from simwise.errors import ProblemError

if TYPE_CHECKING:
    from simwise.learning.family import Family
    from simwise.learning.training import TrainingProgress
    from simwise.methods.protocol import Settings

_SECONDS_BETWEEN_NOTES = 2.0
_SOURCES = "A family of the catalog, file.py:name for a Family or a function (rng) -> Problem, or study files."
_TARGET = "For a policy: the value that solves a problem. Without it, finding targets takes runs."
_CHECKPOINT = "The folder that keeps the work. Default: OUTPUT.training."


def command(
    sources: Annotated[list[str], typer.Argument(help=_SOURCES)],
    method: Annotated[str, typer.Option(help="auto, meta-glis or policy.")] = "auto",
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The prior file. Default: NAME.prior.")] = None,
    max_runs: Annotated[int, typer.Option(help="A hard cap on the simulator runs of the whole training.")] = 5000,
    seed: Annotated[int, typer.Option(help="The same seed and workers repeat a training.")] = 0,
    workers: Annotated[int, typer.Option(help="How many problems are solved side by side.")] = 1,
    checkpoint: Annotated[Path | None, typer.Option(help=_CHECKPOINT)] = None,
    target: Annotated[float | None, typer.Option(help=_TARGET)] = None,
    max_rounds: Annotated[int | None, typer.Option(help="For a policy: the most rounds in an episode.")] = None,
    as_json: Json = False,
) -> Answer:
    """Learn a prior from related problems. The same command resumes, and a larger --max-runs extends."""
    from simwise.learning.train import train

    family, name = _family(sources)
    output = output or Path(f"{name}.prior")
    _check_replaceable(output)
    folder = checkpoint or output.with_name(f"{output.name}.training")
    settings = _settings(method, {"target": target, "max_rounds": max_rounds})
    try:
        prior = train(family, settings, max_runs, seed, workers=workers, checkpoint=folder, progress=_Notes())
    except KeyboardInterrupt:
        note(f"The training so far is in {folder}. To resume, run the same command again.")
        raise
    prior.save(output)
    facts = {key: value for key, value in prior.training.items() if isinstance(value, str | int | float)}
    width = max(map(len, facts)) + 2
    lines = [f"{key.replace('_', ' '):{width}}{_shown(value)}" for key, value in facts.items()]
    text = "\n".join([*lines, f"Wrote the prior {output} for method {prior.method}."])
    return Answer({"prior": str(output), "method": prior.method, "training": prior.training}, text)


def _settings(method: str, policy_options: dict[str, Any]) -> "str | Settings":
    from simwise.methods.policy import Policy, PolicyTraining

    given = {name: value for name, value in policy_options.items() if value is not None}
    if given and method != Policy.name:
        raise ProblemError("--target and --max-rounds are for a policy. Add --method policy, or leave them out.")
    return Policy(training=PolicyTraining(**given)) if given else method


def _family(sources: list[str]) -> tuple["Family", str]:
    """The family, and a name for its prior."""
    from simwise.catalog import FAMILIES, load_family
    from simwise.cli.python_objects import load_object
    from simwise.cli.study_paths import study_path
    from simwise.learning.family import Family, study_files

    first = sources[0]
    if len(sources) == 1 and first.endswith(".py"):
        raise ProblemError(f"Name the family in that file, as in {first}:family.")
    if len(sources) == 1 and not Path(first).is_file():
        if first in FAMILIES or (first.replace("-", "_").isidentifier() and not Path(first).is_dir()):
            return load_family(first), first
        if ":" in first.removeprefix(Path(first).drive):
            found, name = load_object(first, Path()), first.rpartition(":")[2].strip()
            if not isinstance(found, Family) and not callable(found):
                raise ProblemError(f"{first} must be an sw.Family or a function (rng) -> Problem, not {found!r}.")
            return (found if isinstance(found, Family) else Family(found)), name
    # Some shells leave a pattern to the program. A project's folder stands for the one study of its problem file.
    given = [Path(source) for source in sources]
    paths = [path for item in given for path in ([item] if (item / "problem.toml").exists() else study_files(item))]
    return Family.from_studies([study_path(path) for path in paths]), "studies"


def _check_replaceable(output: Path) -> None:
    """Find out before the training, and never write over a study or any other file that is not a prior."""
    from simwise.core.prior import load_prior

    if not output.parent.is_dir():
        raise ProblemError(f"There is no folder {output.parent} for the prior. Make it, or change --output.")
    if output.exists():
        try:
            load_prior(output)
        except ProblemError as error:
            raise ProblemError(f"{output} exists and is not a prior. Remove it, or change --output.") from error


def _shown(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


class _Notes:
    def __init__(self) -> None:
        self._stage, self._last = "", 0.0

    def __call__(self, progress: "TrainingProgress") -> None:
        if progress.stage != self._stage or time.monotonic() - self._last >= _SECONDS_BETWEEN_NOTES:
            self._stage, self._last = progress.stage, time.monotonic()
            note(f"{progress.stage}: {progress.runs} of {progress.max_runs} runs  {progress.note}".rstrip())
