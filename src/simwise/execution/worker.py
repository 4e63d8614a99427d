"""The program of a worker process. It is a fresh interpreter: no fork beside JAX, and no second run of `__main__`."""

import importlib.util
import json
import os
import signal
import sys
import traceback
from multiprocessing.connection import Connection
from typing import Any


def _defer_the_package() -> None:
    """`import simwise` loads SciPy and takes five times as long as the rest of a start. Few simulators need it."""
    spec = importlib.util.find_spec("simwise")
    if spec is None or spec.loader is None or "simwise" in sys.modules:
        return
    package, load = importlib.util.module_from_spec(spec), spec.loader.exec_module

    def finish_import(name: str) -> Any:
        del vars(package)["__getattr__"]
        load(package)
        return getattr(package, name)

    vars(package)["__getattr__"] = finish_import
    sys.modules["simwise"] = package


def _serve(connection: Connection) -> None:
    import cloudpickle

    from simwise.core.run import Cause
    from simwise.errors import ProblemError
    from simwise.execution.runner import Outcome, execute
    from simwise.execution.shipping import receive

    try:
        simulators = receive(connection.recv_bytes(), move=True)
    except ProblemError as error:
        connection.send(str(error))
        return
    connection.send(None)
    while True:
        request = connection.recv()
        outcome = execute(simulators[request.fidelity], request)
        try:
            reply = cloudpickle.dumps(outcome)
        except Exception as error:
            failure = f"The simulator must return an array of numbers, not {type(outcome.outputs).__name__}: {error}"
            reply = cloudpickle.dumps(Outcome(request.id, None, failure, outcome.seconds, Cause.SETUP))
        connection.send_bytes(reply)


def _main() -> None:
    descriptor, sys.path[:] = int(sys.argv[1]), json.loads(sys.argv[2])
    del sys.argv[1:]
    os.set_inheritable(descriptor, False)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # only a batch system sends it here; dying by it shows that
    status = 0
    try:
        _defer_the_package()
        _serve(Connection(descriptor))
    except (EOFError, ConnectionError):  # the study has gone
        pass
    except BaseException:
        traceback.print_exc()
        status = 1
    finally:
        os._exit(status)  # simulators' exit handlers and threads are known to hang or crash


if __name__ == "__main__":
    _main()
