"""Simulators as bytes for another process. These bytes are never written to a file."""

import contextlib
import io
import os
import pickle
import sys
import threading
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from simwise.errors import ProblemError
from simwise.execution.runner import Simulators, describe_error

_REGISTRY_LOCK = threading.Lock()  # cloudpickle's list of modules to send by value is global
_loading = threading.local()


def ship(simulators: Simulators) -> bytes:
    if getattr(_loading, "now", False):
        raise ProblemError(
            "Importing the simulator's module starts a study, so every worker would start one too. "
            'Put the call to minimize under `if __name__ == "__main__":`.'
        )
    stream = io.BytesIO()
    pickler = _Pickler(stream)
    with _REGISTRY_LOCK:
        try:
            pickler.dump(simulators)
        except Exception as error:
            raise ProblemError(
                f"The simulator cannot be sent to another process ({type(error).__name__}: {error}). Create locks, "
                "open files and handles inside it, or at the top of a module that it imports; or use "
                "executor=ThreadPoolExecutor(n) without a timeout."
            ) from error
        finally:
            for module in pickler.by_value:
                cloudpickle.unregister_pickle_by_value(module)
    # A notebook's path holds "", which means another folder in a worker that was started elsewhere.
    return pickle.dumps(([os.path.abspath(folder) for folder in sys.path], os.getcwd(), stream.getvalue()))


def receive(shipment: bytes, move: bool = False) -> Simulators:
    """A process that is simwise's own may `move` to the study's working folder, from which relative paths count."""
    _loading.now = True
    try:
        folders, working_folder, pickled = pickle.loads(shipment)
        if move:
            with contextlib.suppress(OSError):  # the node may not share it
                os.chdir(working_folder)
            sys.path[:0] = folders[:1]  # the script's folder, lest a namesake where the worker started hide a module
        sys.path += [folder for folder in folders if folder not in sys.path]
        simulators: Simulators = pickle.loads(pickled)
    except (Exception, SystemExit) as error:
        raise ProblemError(
            f"A worker cannot load the simulator: {describe_error(error)}\n"
            "Workers need the same Python and packages as the study, and must see the simulator's files."
        ) from error
    finally:
        _loading.now = False
    return simulators


class _Pickler(cloudpickle.Pickler):
    """Also sends by value the code of a module that was loaded from a path, which no import would find."""

    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.by_value: list[ModuleType] = []
        self._seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, FunctionType | type | ModuleType):
            name = obj.__name__ if isinstance(obj, ModuleType) else obj.__module__
            if name not in self._seen and name in sys.modules:
                self._seen.add(name)
                if not _importable(module := sys.modules[name]):
                    cloudpickle.register_pickle_by_value(module)
                    self.by_value.append(module)
        return super().reducer_override(obj)


def _importable(module: ModuleType) -> bool:
    top = module.__name__.partition(".")[0]
    spec = next(filter(None, (finder.find_spec(top, None) for finder in sys.meta_path)), None)
    source = getattr(module, "__file__", None) or ""
    if not source.endswith(".py"):
        return True  # compiled code cannot be sent by value
    return spec is not None and (top != module.__name__ or spec.origin == source or spec.origin == "frozen")
