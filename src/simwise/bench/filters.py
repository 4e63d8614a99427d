"""The filters of `--only` and `--redo`, which pick cells by their keys."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from simwise.checks import unknown_name
from simwise.errors import ProblemError

Key = Mapping[str, Any]


class Filter:
    """Conditions such as "solver=auto,cma". It notes the keys that it is shown, and so can tell a misspelling."""

    def __init__(self, flag: str, texts: Sequence[str]) -> None:
        self._flag = flag
        self._wanted: dict[str, set[str]] = {}
        self._seen: dict[str, set[str]] = {}
        for text in texts:
            name, _, values = text.partition("=")
            if not name or not values:
                raise ProblemError(f"{text!r} does not select cells. Write name=value, as in solver=auto or seed=0,1.")
            self._wanted.setdefault(name.strip(), set()).update(value.strip().lower() for value in values.split(","))

    def note(self, key: Key) -> None:
        for name, value in key.items():
            self._seen.setdefault(name, set()).add(str(value).lower())

    def admits(self, key: Key) -> bool:
        """A condition on a name that the key lacks does not rule it out."""
        return all(str(key[name]).lower() in values for name, values in self._wanted.items() if name in key)

    def matches(self, key: Key) -> bool:
        return self._wanted.keys() <= key.keys() and self.admits(key)

    def check_names(self, *, finished: bool) -> None:
        """Until the experiment has finished a later cell may bring a new name, so only a near miss is refused."""
        for name in sorted(self._wanted.keys() - self._seen.keys()):
            if finished or get_close_matches(name, self._seen, cutoff=0.75):
                raise unknown_name(f"name in {self._flag}", name, sorted(self._seen))

    def check(self) -> None:
        """Once the experiment has shown every key."""
        for name in sorted(self._wanted.keys() & self._seen.keys()):
            if misspelt := sorted(self._wanted[name] - self._seen[name]):
                raise unknown_name(f"{name} in {self._flag}", misspelt[0], sorted(self._seen[name]))
        self.check_names(finished=True)
