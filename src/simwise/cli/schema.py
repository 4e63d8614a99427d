"""The tables and keys of a problem file."""

import difflib
import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from simwise.core.checks import unknown_name
from simwise.core.numerals import Notation
from simwise.core.text import fold

_SECONDS = {"s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number")
    if isinstance(value, str):
        return Notation.of([value], ".").number(value)
    return value


def as_seconds(value: Any) -> Any:
    """A number of seconds, or a text such as "90 s", "1.5 h" or "8:00:00"."""
    if hasattr(value, "hour") and not hasattr(value, "year"):  # TOML reads a bare 08:00:00 as a time of day
        value = value.isoformat("seconds")
    if not isinstance(value, str):
        return _number(value)
    if clock := re.fullmatch(r"\s*(\d+):(\d\d):(\d\d)\s*", value):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    if match := re.fullmatch(rf"\s*([\d.,e+-]+)\s*({'|'.join(_SECONDS)})?\s*", value.lower()):
        return _number(match[1]) * _SECONDS[match[2] or "s"]
    raise ValueError(f'{value!r} is not a length of time. Write seconds, or "90 s", "20 min", "8 h" or "2 d"')


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _arguments(value: Any) -> Any:
    if isinstance(value, str):
        raise ValueError('no shell is involved, so give a list of arguments, as in ["solver", "-i", "input.txt"]')
    return value


def _folded(value: Any) -> Any:
    return fold(value) if isinstance(value, str) else value


def _column(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"{value!r} is neither a heading nor a position")
    return value


Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Count = Annotated[Whole, Field(ge=1)]
Seconds = Annotated[float, BeforeValidator(as_seconds), Field(gt=0, allow_inf_nan=False)]
Columns = Annotated[list[Annotated[Any, AfterValidator(_column)]], BeforeValidator(_listed)]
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
        homes: dict[str, type[Section]]
        homes = {"[run]": RunSection, "[problem]": ProblemSection, "[simulator]": SimulatorSection}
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
        raise ValueError('write { low = 0, high = 1 } or { options = ["a", "b"] }')


class TableSection(Section):
    file: str
    columns: Columns = Field(default_factory=list)
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None


class OutputSection(TableSection):
    file: str = "stdout"
    format: Annotated[Literal["table", "csv", "json", "npy"] | None, Word] = None
    pattern: str | None = None
    flatten: bool = False


def _as_table(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


class SimulatorSection(Section):
    function: str | None = None
    command: Annotated[list[str], Field(min_length=1), BeforeValidator(_arguments)] | None = None
    templates: dict[str, str] = Field(default_factory=dict)
    files: Texts = Field(default_factory=list)
    constants: dict[str, Any] = Field(default_factory=dict)
    env: dict[str, str] = Field(default_factory=dict)
    stdin: str | None = None
    outputs: Annotated[list[Annotated[OutputSection, BeforeValidator(_as_table)]], BeforeValidator(_listed)] = Field(
        default_factory=list
    )
    wait: Annotated[float, BeforeValidator(as_seconds), Field(ge=0, allow_inf_nan=False)] = 3.0
    keep: Annotated[Literal["all", "failed"], Word] = "all"
    runs: str = "runs"


class FidelitySection(SimulatorSection):
    cost: Number


class ProblemSection(Section):
    object: str | None = None
    x0: Annotated[list[Number], BeforeValidator(_listed)] | None = None
    bounds: list[list[Number]] | None = None
    inputs: Any = None
    loss: str | None = None
    statistic: str = "mean"
    samples: Annotated[list[Count], Field(min_length=1, max_length=2), BeforeValidator(_listed)] | None = None
    run_cost: Number = 0
    constraints: Texts = Field(default_factory=list)
    known_constraints: Texts = Field(default_factory=list)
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
    fidelities: Annotated[list[FidelitySection], BeforeValidator(_listed)] = Field(default_factory=list)
    method: Annotated[dict[str, Any], BeforeValidator(lambda v: {"name": v} if isinstance(v, str) else v)] = Field(
        default_factory=dict
    )
    run: RunSection = RunSection()
    cluster: ClusterSection | None = None
