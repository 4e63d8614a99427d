"""A reading as it is typed on the command line."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simwise.checks import unknown_name
from simwise.cli.by_hand.form import VALUE, Form
from simwise.cli.by_hand.readings import Reading, says_failed
from simwise.cli.by_hand.settings import setting
from simwise.core.calibration.columns import listed, match
from simwise.core.display import counted, design_items
from simwise.core.run import Run
from simwise.errors import ProblemError
from simwise.io.numerals import Notation, is_absent, is_numeral, meant_as_number
from simwise.io.tables import Dialect
from simwise.io.words import truth


def typed_reading(
    run: Run, words: Sequence[str], settings: Sequence[str], note: str, form: Form, dialect: Dialect
) -> Reading:
    """`words` are numbers, pairs such as yield=0.8, a file, or "failed". A pair may also name a parameter."""
    bare: list[str] = []
    hint = " ".join(usage(form, run))
    named: dict[str, list[str]] = {}
    pairs = [split_pair(word) for word in settings]
    for word in words:
        if "=" not in word or Path(word).exists():
            bare.append(word)
            continue
        name, text = split_pair(word)
        if name not in form.names and name != VALUE and match(name, run.space.names):
            pairs.append((name, text))
        else:
            named.setdefault(name, []).append(text)
    if not bare and not named:
        raise ProblemError(f"Give the reading after the id: {hint}, a file, or the word failed.")
    if bare and named:
        raise ProblemError(f"{bare[0]!r} has no name, but other values have one. Write {hint}.")
    return Reading(run, _outputs(run, bare, named, form, dialect), _changes(run, pairs, dialect), note)


def usage(form: Form, run: Run) -> list[str]:
    """What follows the id."""
    rows, columns = form.needed(run).shape
    if rows > 1:
        return ["FILE"] if rows > 5 or columns > 1 else ["VALUE"] * rows
    return [f"{name}=VALUE" for name in form.names] if columns > 1 else ["VALUE"]


def _outputs(run: Run, bare: list[str], named: dict[str, list[str]], form: Form, dialect: Dialect) -> Any:
    if len(bare) == 1 and says_failed(bare[0]):
        return None
    if len(bare) == 1 and not is_numeral(bare[0]) and Path(bare[0]).exists():
        return form.from_file(Path(bare[0]), run, dialect)
    rows, columns = form.needed(run).shape
    if bare:
        numbers = np.array([_number(word, dialect) for word in bare])
        if np.isnan(numbers).all():
            return None
        if columns > 1:
            raise ProblemError(f"A run gives {listed(form.names)}. Say which is which: {' '.join(usage(form, run))}.")
        if len(numbers) != rows and (form.names or rows > 1):
            raise ProblemError(
                f"Request {run.id} takes {counted(rows, 'value')}, not {len(numbers)}. "
                "For several readings of each design, set samples in [problem]."
            )
        return form.from_table(numbers.reshape(rows, -1), form.names)
    names = form.names or (() if list(named) == [VALUE] else tuple(named))
    given: dict[str, list[str]] = {}
    for name, texts in named.items():
        if (found := match(name, names or [VALUE])) is None:
            raise unknown_name("output or parameter", name, [*names, *run.space.names])
        given.setdefault(found, []).extend(texts)
    for name in names or [VALUE]:
        if (count := len(given.get(name, ()))) != rows:
            raise ProblemError(
                f"Request {run.id} takes {counted(rows, 'value')} of {name}, not {count}. Write nan for an absent one."
            )
    return form.from_table(np.array([[_number(text, dialect) for text in given[n]] for n in names or [VALUE]]).T, names)


def _changes(run: Run, pairs: Sequence[tuple[str, str]], dialect: Dialect) -> dict[str, Any]:
    recorded, found = dict(design_items(run.x)), dict[str, Any]()
    for given, text in pairs:
        if (name := match(given, recorded)) is None:
            raise unknown_name("parameter", given, recorded)
        if name in found:
            raise ProblemError(f"{name} is set twice. Give it once.")
        parameter, number = run.space.parameters[name], partial(_number, text, dialect)
        found[name] = setting(name, parameter, recorded[name], text, number)
    return {name: value for name, value in found.items() if value != recorded[name]}


def split_pair(word: str) -> tuple[str, str]:
    name, sign, text = word.partition("=")
    if not (sign and name.strip() and text.strip()):
        raise ProblemError(f"Write NAME=VALUE with no spaces, as in heat=61, not {word!r}.")
    return name.strip(), text.strip()


def _number(word: str, dialect: Dialect) -> float:
    if (value := truth(word)) is not None:
        return float(value)
    if not meant_as_number(word) or (is_absent(word) and word.lower() != "nan"):
        raise ProblemError(f"{word!r} is neither a number nor a file. For a run that gave no reading, write failed.")
    try:
        return (Notation(dialect.decimal, declared=True) if dialect.decimal else Notation.of([word], ".")).number(word)
    except ValueError as error:
        raise ProblemError(f"{error}.") from None
