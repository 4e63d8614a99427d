"""Why a run failed, as far as the place where it ran can tell."""

import errno
import re
import signal

from simwise.core.run import Cause
from simwise.errors import MissingDependencyError, OutputError, SimwiseError


class RunError(OutputError):
    """A failure whose cause is known where it is raised."""

    def __init__(self, message: str, cause: Cause = Cause.DESIGN) -> None:
        super().__init__(message)
        self.cause = cause


_TRY_AGAIN_STATUS = 75  # EX_TEMPFAIL of sysexits.h

# What batch systems, service managers and people send to end a job. SIGKILL is not here: it mostly means no memory.
_OUTSIDE_SIGNALS = {getattr(signal, f"SIG{name}", None) for name in ("TERM", "INT", "HUP", "USR1", "USR2", "XCPU")}
_PASSING_ERRORS = {
    getattr(errno, name, -1)
    for name in (
        *("ENOSPC", "EDQUOT", "ESTALE", "EIO", "EROFS", "EMFILE", "ENFILE", "EAGAIN"),
        *("ECONNREFUSED", "ENETDOWN", "ENETUNREACH", "EHOSTDOWN", "EHOSTUNREACH"),
    )
}
# Whole phrases only: many solvers print the word "license" in every banner.
_PASSING_WORDS = re.compile(
    r"no space left on device|disk quota exceeded|stale (nfs )?file handle"
    r"|cancelled at \S+ due to (time limit|preemption|node failure)|unable to contact slurm controller"
    r"|licen[cs]e check-?out failed|licensed number of users already reached|cannot connect to licen[cs]e server",
    re.IGNORECASE,
)
_SETUP_WORDS = re.compile(r"error while loading shared libraries|^ *(ModuleNotFound|Syntax)Error: ", re.MULTILINE)
_LINKS_FOLLOWED = 10


def cause_of_error(error: BaseException, otherwise: Cause = Cause.DESIGN) -> Cause:
    """Also looks at what the error was raised from, since wrappers rename errors."""
    link: BaseException | None = error
    for _ in range(_LINKS_FOLLOWED):
        if link is None:
            break
        if isinstance(link, SimwiseError) and isinstance(known := getattr(link, "cause", None), Cause):
            return known
        if isinstance(link, OSError) and (link.errno in _PASSING_ERRORS or isinstance(link, ConnectionRefusedError)):
            return Cause.SURROUNDINGS
        # Not UnboundLocalError, which a design causes when it makes a loop run no times.
        if isinstance(link, ImportError | MissingDependencyError) or type(link) in (NameError, SyntaxError):
            return Cause.SETUP
        if isinstance(status := getattr(link, "returncode", None), int):  # subprocess's CalledProcessError
            return cause_of_exit(status, f"{getattr(link, 'stderr', None) or ''}"[-2000:])
        link = link.__cause__
    return Cause.SURROUNDINGS if _PASSING_WORDS.search(str(error)) else otherwise


def cause_of_exit(status: int, last_words: str = "") -> Cause:
    """`status` is negative for a signal. A shell passes on its child's signal as 128 plus the number."""
    ended_from_outside = (-status if status < 0 else status - 128) in _OUTSIDE_SIGNALS
    if ended_from_outside or status == _TRY_AGAIN_STATUS or _PASSING_WORDS.search(last_words):
        return Cause.SURROUNDINGS
    not_started = status in (126, 127) and re.search("not found|no such file|permission denied", last_words, re.I)
    return Cause.SETUP if not_started or _SETUP_WORDS.search(last_words) else Cause.DESIGN
