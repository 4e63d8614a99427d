"""What training on related problems produced, and its file."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from simwise.core.codec import pack, unpack
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.io.sqlite import is_sqlite
from simwise.types import State

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Prior:
    method: str
    """The method that it was trained for."""
    space: State | None = field(repr=False)
    """The description of its parameter space; None if it serves any."""
    data: State = field(repr=False)
    """The method's own: weights, an embedding, and so on."""
    training: State = field(default_factory=dict)
    """What training cost and found, for people to read."""

    def save(self, path: str | os.PathLike[str]) -> None:
        target = Path(path)
        partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
        try:
            if is_sqlite(target):
                raise ProblemError(f"{target} is a study, and saving the prior would destroy it. Rename one.")
            partial.write_bytes(pack({"format": "simwise prior", "version": FORMAT_VERSION, **vars(self)}))
            partial.replace(target)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise ProblemError(f"Cannot write the prior {target}: {error.strerror}. Save it elsewhere.") from error

    def check_fits(self, space: Space) -> None:
        """Refuse a space in which the prior's coordinates would mean something else."""
        if self.space is None:
            return
        if differences := Space.from_description(self.space).differences(space, ignore=("start",)):
            raise ProblemError(
                f"The prior was trained on another parameter space: {'; '.join(differences)}. "
                "Train one on this space, or leave the prior out."
            )


def load_prior(path: str | os.PathLike[str]) -> Prior:
    """Read a prior. The file holds data only, so no code runs."""
    try:
        content = unpack(Path(path).read_bytes())
        if str(content["format"]) != "simwise prior" or not isinstance(content["version"], int):
            raise ValueError("it has another format")
        newer = content["version"] > FORMAT_VERSION
        if not newer:
            return _checked(Prior(content["method"], content["space"], content["data"], content["training"]))
    except OSError as error:
        raise ProblemError(f"Cannot read the prior {path}: {error.strerror}. Check the path.") from error
    except (ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise ProblemError(f"{path} is not a simwise prior, or is damaged. Make one with `simwise train`.") from error
    raise ProblemError(f"{path} has format version {content['version']}, which is newer than this simwise. Upgrade it.")


def _checked(prior: Prior) -> Prior:
    """The method checks its own data when it starts."""
    if not isinstance(prior.method, str) or not isinstance(prior.data, dict) or not isinstance(prior.training, dict):
        raise TypeError("an entry has the wrong type")
    if prior.space is not None:
        json.dumps(prior.space)  # an array in the place of a number or a name would not compare
        Space.from_description(prior.space)
    return prior
