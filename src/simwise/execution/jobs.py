"""One job of a batch system: submitting it, and finding out that it has ended, and why."""

import asyncio
import getpass
import glob
import os
import re
import shlex
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from simwise.execution.crew import THREAD_VARIABLES
from simwise.execution.logs import tail

_ANSWER_SECONDS = 120.0
_LISTINGS = {
    "slurm": "squeue --noheader --all --format=%i --user={user}",
    "pbs": "qstat -u {user}",
    "sge": "qstat -u {user}",
    "lsf": "bjobs -w",
    "htcondor": "condor_q -autoformat:j ClusterId",
}
_CORES_RESERVED = re.compile(
    r"(?:--cpus-per-task[= ]|#SBATCH -c ?|ncpus=|ppn=|#BSUB -n |#\$ -pe \S+ )(\d+)",
)


def job_class(base: Any, commands: Mapping[str, str], notes: Path | None) -> Any:
    """dask-jobqueue's class `base`, made to keep a refusal, and to leave a file in `notes` when its script ends."""

    class Job(base):
        refusal: str | None = None
        last_seen: float | None = None
        """When one of its workers was last connected."""

        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **options)
            for name, command in commands.items():
                setattr(self, name, command)
            if re.search(r"\b(ba|z|k|da)?sh\b", self.shebang or ""):
                own = [*_share_of_cores(self.job_header or "", self.worker_cores), *self._note_on_exit()]
                self._job_script_prologue: list[str] = [*own, *(self._job_script_prologue or [])]

        @property
        def has_exited(self) -> bool:
            return notes is not None and os.path.exists(notes / self.name)

        async def start(self) -> None:
            try:
                await asyncio.wait_for(super().start(), _ANSWER_SECONDS)
            except (OSError, RuntimeError, ValueError) as error:
                self.refusal = str(error).strip() or f"{self.submit_command} timed out."
                self.status = type(self.status).running  # type: ignore[has-type]  # Dask asserts it

        async def close(self) -> None:
            with suppress(OSError):
                await asyncio.wait_for(super().close(), _ANSWER_SECONDS)
            self.status = type(self.status).closed

        async def _submit_job(self, script: str) -> Any:
            if getattr(self, "use_stdin", False):  # for LSF, dask-jobqueue throws away the reason for a refusal
                return await self._call([f"{self.submit_command} < {shlex.quote(script)}"], shell=True)
            return await super()._submit_job(script)

        def _note_on_exit(self) -> list[str]:
            if notes is None:
                return []
            touch = f"touch {shlex.quote(str(notes / self.name))} 2>/dev/null"
            return [f"trap {shlex.quote(touch)} EXIT"]

    return Job


async def listing(kind: str, job: Any) -> str | None:
    """What the batch system says of the user's jobs, or None if it says nothing."""
    with suppress(OSError, RuntimeError, KeyError):
        program, *arguments = _LISTINGS[kind].format(user=getpass.getuser()).split()
        # From the same installation: another one on the PATH may belong to another cluster.
        folder = os.path.dirname(shutil.which(shlex.split(job.submit_command)[0]) or "")
        if found := shutil.which(program, path=folder):
            call = job._call([found, *arguments])  # noqa: SLF001  (how dask-jobqueue itself runs such commands)
            return str(await asyncio.wait_for(call, _ANSWER_SECONDS))
    return None


def is_listed(job: Any, jobs: str) -> bool:
    return re.search(rf"^\s*{re.escape(job.job_id)}(?!\d)", jobs, re.MULTILINE) is not None


def log_of(job: Any) -> str:
    """Every batch system puts the job's id into the names of its logs."""
    folder, number = Path(job.log_directory or "."), re.escape(job.job_id)
    name = re.compile(rf"(\D|^){number}\.(.*\.)?(err|out|ER|OU)$|\.[eo]{number}$")
    for path in sorted(folder.glob(f"*{glob.escape(job.job_id)}*")):
        if name.search(path.name) and (words := tail(path)):
            return f"The end of {path}:{words}"
    return "It left no log. To get one, set the cluster's log_directory to a folder that the nodes share."


def _share_of_cores(header: str, runs: int) -> list[str]:
    """Dask holds numerical libraries to one thread, whatever the job has reserved, unless the environment has a say."""
    share = int([1, *_CORES_RESERVED.findall(header)][-1]) // runs
    return [f'export {name}="${{{name}:-{share}}}"' for name in THREAD_VARIABLES] if share > 1 else []
