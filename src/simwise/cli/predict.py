"""`simwise predict`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from simwise.checks import unknown_name
from simwise.cli.arguments import DEFAULT_PROBLEM, OtherStudy
from simwise.cli.output import Answer, Json
from simwise.cli.study_paths import is_a_problem, read_begun
from simwise.core.display import as_text
from simwise.core.parameters import Choice
from simwise.core.result import Result
from simwise.core.space import Space
from simwise.errors import ProblemError


def command(
    words: Annotated[list[str] | None, typer.Argument(metavar="[STUDY] NAME=VALUE...", show_default=False)] = None,
    study: OtherStudy = None,
    as_json: Json = False,
) -> Answer:
    """Say what a design would give, without a run.

    STUDY is a study file, or better its problem file, which knows the loss.
    A parameter that you leave out stays at the answer.

    \b
    simwise predict problem.toml gap=3 metal=Fe
    """
    words = words or []
    has_path = bool(words) and ("=" not in words[0] or Path(words[0]).exists())
    path = Path(words[0]) if has_path else study if study and not DEFAULT_PROBLEM.exists() else DEFAULT_PROBLEM
    result, space = _read(path, study)
    prediction = result.predict(_design(words[has_path:], space))
    return Answer(prediction.to_dict(), as_text(prediction, most_parameters=None))


def _read(path: Path, study: Path | None) -> tuple[Result, Space]:
    """Without the write lock, so that the study may be running."""
    record = read_begun(study or path)
    if not is_a_problem(path):
        return record.result, record.space
    from simwise.cli.project import load_project
    from simwise.study.identity import check_unchanged

    problem = load_project(path, study=study).problem
    check_unchanged(record.name, record.problem, problem, record.problem["seed"], record.result.history)
    return replace(record.result, problem=problem), record.space


def _design(words: list[str], space: Space) -> dict[str, Any]:
    from simwise.cli.by_hand.typed import split_pair
    from simwise.core.calibration.columns import match

    design: dict[str, Any] = {}
    for given, text in map(split_pair, words):
        if (name := match(given, space.names)) is None:
            raise unknown_name("parameter", given, space.names)
        if name in design:
            raise ProblemError(f"{name} is set twice. Give it once.")
        parameter = space.parameters[name]
        design[name] = _option(name, parameter, text) if isinstance(parameter, Choice) else _number(name, text)
    return design


def _option(name: str, parameter: Choice, text: str) -> Any:
    for spelling in (str, str.lower):
        if len(found := [option for option in parameter.options if spelling(str(option)) == spelling(text)]) == 1:
            return found[0]
    with suppress(ValueError):
        return parameter.options[parameter.options.index(float(text))]
    raise unknown_name(f"option of {name}", text, [str(option) for option in parameter.options])


def _number(name: str, text: str) -> float:
    from simwise.io.numerals import Notation

    try:
        return Notation.of([text], ".").number(text)
    except ValueError as error:
        raise ProblemError(f"{name} must be a number: {error}.") from None
