"""The tables and keys of a problem file."""

import difflib
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from simwise.checks import unknown_name
from simwise.cli.quantities import as_number, as_seconds
from simwise.io.tables import Dialect
from simwise.io.text import fold

_NAMES_ELSEWHERE = {
    "low": ("min", "minimum"),
    "high": ("max", "maximum", "upper"),
    "start": ("initial", "init", "default", "guess", "value", "x0"),
    "options": ("choices", "values", "categories"),
    "max_runs": ("budget", "maxiter", "maxfev", "n_trials", "iterations", "runs"),
    "workers": ("jobs", "n_jobs", "cores", "parallel"),
    "loss": ("objective",),
    "value": ("function", "output", "column", "formula", "loss"),
    "sigma": ("error", "errors", "uncertainty", "std", "yerr"),
    "at": ("axis", "x", "time"),
    "measured": ("data", "measurements", "fit", "calibration"),
    "weights": ("weight",),
    "tolerance": ("tol",),
}
"""What other tools call our keys."""


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _arguments(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError('no shell is involved, so give a list of arguments, as in ["solver", "-i", "input.txt"]')
    return value


def _with_dots(value: Any) -> Any:
    """TOML takes the unquoted key deck.in for a table deck with the key in."""
    if not isinstance(value, dict):
        return value
    flat: dict[str, Any] = {}
    for key, item in value.items():
        nested = isinstance(item, dict) and item
        flat |= {f"{key}.{rest}": inner for rest, inner in _with_dots(item).items()} if nested else {key: item}
    return flat


def _folded(value: Any) -> Any:
    return fold(value) if isinstance(value, str) else value


def _short_for(key: str) -> BeforeValidator:
    """A text may stand for a table with that one key."""
    return BeforeValidator(lambda value: {key: value} if isinstance(value, str) else value)


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"{value!r} is neither a heading nor a position")
    return value


Number = Annotated[float, BeforeValidator(as_number)]
Whole = Annotated[int, BeforeValidator(as_number)]
Count = Annotated[Whole, Field(ge=1)]
Seconds = Annotated[float, BeforeValidator(as_seconds), Field(gt=0, allow_inf_nan=False)]
Column = Annotated[Any, AfterValidator(_column)]
Columns = Annotated[list[Column], BeforeValidator(_listed)]
Texts = Annotated[list[str], BeforeValidator(_listed)]
Word = BeforeValidator(_folded)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        folded: dict[str, Any] = {}
        for key, value in data.items():
            name = fold(key)
            if name in folded or name not in cls.model_fields:
                message = f"{key!r} is given twice." if name in folded else cls._unknown(key)
                raise PydanticCustomError("key", "{message}", {"message": message, "key": key})
            folded[name] = value
        return folded

    @classmethod
    def _unknown(cls, key: str) -> str:
        for ours, theirs in _NAMES_ELSEWHERE.items():
            if fold(key) in theirs and ours in cls.model_fields:
                return f"Unknown key {key!r}. Did you mean {ours!r}?"
        homes: dict[str, type[Section]]
        homes = {
            "[run]": RunSection,
            "[problem]": ProblemSection,
            "[simulator]": SimulatorSection,
            "[measured]": MeasuredSection,
        }
        home = next((name for name, section in homes.items() if fold(key) in section.model_fields), None)
        mistyped = difflib.get_close_matches(fold(key), cls.model_fields, cutoff=0.85)
        return (
            f"{key!r} belongs under {home}."
            if home and not mistyped
            else str(unknown_name("key", key, cls.model_fields))
        )


class ParameterSection(Section):
    type: Annotated[Literal["real", "integer", "choice"] | None, Word] = None
    low: Number | None = None
    high: Number | None = None
    start: Any = None
    log: bool = False
    step: Number | None = None
    scale: Number | None = None
    options: list[Any] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, data: Any) -> Any:
        if isinstance(data, dict):
            return data
        if isinstance(data, list) and len(data) == 2 and not any(isinstance(item, str) for item in data):
            return {"low": data[0], "high": data[1]}
        if isinstance(data, int | float) and not isinstance(data, bool):
            raise ValueError(f"write {{ low = ..., high = ..., start = {data} }}, or [{data}, {data}] to fix it")
        raise ValueError('write { low = 0, high = 1 } or { options = ["a", "b"] }')


class FileSection(Section):
    file: str
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None

    def dialect(self, by_program: bool = False) -> Dialect:
        return Dialect(self.encoding, self.decimal, self.sheet, by_program=by_program)


class TableSection(FileSection):
    columns: Columns = Field(default_factory=list)


class ScenariosSection(TableSection):
    weights: Column | None = None


def _by_name(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _column(column) for name, column in value.items()}
    return [_column(column) for column in _listed(value)]


def _axis(value: Any) -> Any:
    if isinstance(value, dict) and len(value) == 1:
        return next(iter(_by_name(value).items()))
    if not isinstance(value, str):
        raise ValueError('write a heading, such as "time", or the model\'s name and the heading: { time = "t (s)" }')
    return value


def _sigma(value: Any) -> Any:
    entries = value.values() if isinstance(value, dict) else [value]
    if any(isinstance(entry, bool) or not isinstance(entry, str | int | float) for entry in entries):
        raise ValueError('write a number, a heading, or one of them for each curve: { v = 0.1, i = "error of i" }')
    return value


class MeasuredSection(FileSection):
    columns: Annotated[Any, AfterValidator(_by_name)] = None
    at: Annotated[Any, AfterValidator(_axis)] = None
    sigma: Annotated[Any, AfterValidator(_sigma)] = None
    misfit: Annotated[str, Word] = "squares"


class OutputSection(TableSection):
    file: str = "stdout"
    format: Annotated[Literal["table", "csv", "json", "npy"] | None, Word] = None
    pattern: str | None = None
    flatten: bool = False
    rows: Annotated[Literal["samples", "last"], Word] = "samples"
    names: Texts = Field(default_factory=list)


class SimulatorSection(Section):
    function: str | None = None
    command: Annotated[list[str], Field(min_length=1), BeforeValidator(_arguments)] | None = None
    templates: Annotated[dict[str, str], BeforeValidator(_with_dots)] = Field(default_factory=dict)
    files: Texts = Field(default_factory=list)
    constants: dict[str, Any] = Field(default_factory=dict)
    env: dict[str, str] = Field(default_factory=dict)
    stdin: str | None = None
    outputs: Annotated[list[Annotated[OutputSection, _short_for("file")]], BeforeValidator(_listed)] = Field(
        default_factory=list
    )
    named: bool = False
    random: bool | None = None
    watch: Texts = Field(default_factory=list)
    wait: Annotated[float, BeforeValidator(as_seconds), Field(ge=0, allow_inf_nan=False)] = 3.0
    keep: Annotated[Literal["all", "failed"], Word] = "all"
    runs: str = "runs"

    @property
    def runs_nothing(self) -> bool:
        """A table that says only how to read a file is for a program that the user starts."""
        return self.model_fields_set <= {"outputs", "cost"}


class FidelitySection(SimulatorSection):
    cost: Number


class EqualSection(Section):
    equal: str
    tolerance: Number | None = None


def _constraint(value: Any) -> Any:
    if not isinstance(value, str | dict):
        raise ValueError('write a limit such as "mass <= 50", or a function such as "model.py:too_heavy"')
    return value if isinstance(value, str) else EqualSection.model_validate(value)


Constraints = Annotated[list[Annotated[Any, AfterValidator(_constraint)]], BeforeValidator(_listed)]


class ObjectiveSection(Section):
    value: str | None = None
    statistic: str = "mean"
    maximize: bool = False
    worst: Number | None = None


class ProblemSection(Section):
    object: str | None = None
    x0: Annotated[list[Number], BeforeValidator(_listed)] | None = None
    bounds: list[list[Number]] | None = None
    inputs: Any = None
    scenarios: Any = None
    outputs: Texts = Field(default_factory=list)
    loss: str | None = None
    statistic: str = "mean"
    samples: Annotated[list[Count], Field(min_length=1, max_length=2), BeforeValidator(_listed)] | None = None
    run_cost: Number = 0
    reweight: bool = False
    constraints: Constraints = Field(default_factory=list)
    known_constraints: Constraints = Field(default_factory=list)
    maximize: bool = False


class RunSection(Section):
    max_runs: Count | None = None
    max_samples: Count | None = None
    max_time: Seconds | None = None
    target: Number | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    study: str | None = None
    workers: Count | None = None
    chunks: Count | None = None
    timeout: Seconds | None = None
    retries: Annotated[Whole, Field(ge=0)] | None = None
    prior: str | None = None
    callback: str | None = None


class ClusterSection(Section):
    scheduler: str | None = None
    kind: Annotated[str | None, Word] = None
    jobs: Count | None = None
    options: dict[str, Any] | None = None


class ProblemFile(Section):
    simulator: SimulatorSection | None = None
    parameters: dict[str, ParameterSection] | None = None
    problem: ProblemSection = ProblemSection()
    objectives: dict[str, Annotated[ObjectiveSection, _short_for("value")]] | None = None
    measured: Annotated[MeasuredSection, _short_for("file")] | None = None
    fidelities: Annotated[list[FidelitySection], BeforeValidator(_listed)] = Field(default_factory=list)
    method: Annotated[dict[str, Any], _short_for("name")] = Field(default_factory=dict)
    run: RunSection = RunSection()
    cluster: ClusterSection | None = None

    @property
    def is_by_hand(self) -> bool:
        """As far as the file shows: a problem that is built in Python may also lack a simulator."""
        return not self.problem.object and (self.simulator is None or self.simulator.runs_nothing)
