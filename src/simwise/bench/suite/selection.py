"""Which CUTEst problems the suite takes, and on which side of the split. No compared solver has a say in it."""

import re
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from simwise.bench.suite import s2mpj
from simwise.bench.suite.cutest import CutestProblem, Source
from simwise.types import Array

Row = dict[str, str]

FIRST = {
    "fit": """BARDNE BOXBOD BROWNDENE CHWIRUT2 ECKERLE4 HATFLDDNE HELIXNE LANCZOS3 MANCINONE MGH09 MISRA1A OSBORNE1
        PALMER2BNE RAT42 RSNBRNE THURBER VARDIMNE YFITNE""",
    "bare": """ALLINITU BDQRTIC BEALE BOX3 BROWNDEN CRAGGLVY DENSCHNC ENGVAL2 HELIX HS38 KOWOSB POWER ROSENBR TRIDIA
        VARDIM""",
    "noisy": "ALLINITU BDQRTIC BEALE CRAGGLVY DENSCHNC HELIX POWER TRIDIA",
    "constrained": "HS12 HS18 HS23 HS29 HS34 HS43 HS65 HS76 HS83 HS100 HS104 HS113",
}
"""The default method had met these before the draw, so they and their families are for tuning."""

_TWINS = """ROSENBR RSNBRNE EXTROSNB GENROSE CHNROSNB CHNRSNBM ERRINROS LOGROS SINROSNB NONDIA NONSCOMP CUBE HS1 HS2
    HS15 HS16 HS17 HS20 MINMAXRB; MGH09 KOWOSB; MGH10 MEYER3; MGH17 OSBORNE1; GULF HS25; GAUSSIAN ARGAUSS;
    LANCZOS BIGGS; RAT42 RAT43 WEEDS; THURBER HAHN1 KIRBY2; DANWOOD DANIWOOD; BEALE MODBEALE; BROWNDEN MINMAXBD;
    BOX2 BOX3 EXP2; PENALTY PENLT; DQRTIC QUARTC; BROYDN BRYBND SBRYBND SSBRYBND; COSINE SCOSINE SSCOSINE;
    CURLY SCURLY; HAIRY LOGHAIRY; HUMPS GENHUMPS; TRIDIA DIXON3DQ; HS100 DIPIGRI; HS43 ROSENMMX POLAK;
    CB2 CB3 CHACONN GIGOMEZ DEMYMALO;
    HS78 HS80 HS81; HS47 HS79 BT11 MWRIGHT; HS46 HS77 BT6; HS26 HS60 BT2; HS39 BT9; HS63 BT4 BT5; HS34 HS66;
    HS95 HS96 HS97 HS98; HS88 HS89 HS90 HS91 HS92; HS101 HS102 HS103; HS74 HS75; HS68 HS69; HS108 MISTAKE; HS59 HIMMELP;
    HS33 LOOTSMA ZY2; MARATOS BT1; HS14 HS22; OET2 OET4 OET5 OET6 OET7 HETmZ; LSC1 LSC2; EIGENA EIGMAXA EIGMINA"""
"""Problems that are alike under different names."""
_SLOWEST_RUN = 0.001
"""CPU seconds."""


@dataclass(frozen=True)
class Draw:
    """So many problems for tuning and so many held out, of those in the package's index that `admits`."""

    kind: str
    tuning: int
    held_out: int
    admits: Callable[[Row], bool]
    sizes: range = range(2, 13)


def _is_fit(row: Row) -> bool:
    return row["isfeasibility"] == "1" and row["m_ub"] == "0" and int(row["m_eq"]) >= int(row["dim"])


def _is_bare(row: Row) -> bool:
    return row["isfeasibility"] == "0" and row["mcon"] == "0"


def _is_constrained(row: Row) -> bool:
    return row["isfeasibility"] == "0" and row["ptype"] == "n" and int(row["m_eq"]) < int(row["dim"])


_LARGER = range(13, 31)
DRAWS = (
    Draw("fit", 15, 15, lambda row: _is_fit(row) and row["m_eq"] != row["dim"]),
    Draw("fit", 6, 7, lambda row: _is_fit(row) and row["m_eq"] == row["dim"]),
    Draw("fit", 1, 1, _is_fit, _LARGER),
    Draw("bare", 13, 14, _is_bare),
    Draw("bare", 2, 1, _is_bare, _LARGER),
    Draw("noisy", 8, 10, _is_bare),
    Draw("constrained", 6, 8, lambda row: _is_constrained(row) and row["m_eq"] == "0"),
    Draw("constrained", 10, 7, lambda row: _is_constrained(row) and row["m_eq"] != "0"),
)


def family(name: str) -> str:
    """Problems whose names begin alike are one family, and so are the listed twins."""
    stem = _stem(name)
    return next((_stem(line.split()[0]) for line in _TWINS.split(";") if stem in map(_stem, line.split())), stem)


def is_held_out(name: str) -> bool:
    """Two in three of the families that the default method has not met, by their checksum."""
    met = {family(first) for names in FIRST.values() for first in names.split()}
    return family(name) not in met and zlib.crc32(family(name).encode()) % 3 != 0


def select(kind: str, examine: Callable[[str], float | None]) -> Iterator[tuple[str, bool, float]]:
    """Each problem's name, whether it is held out, and its best value. `examine` is `best_value`, perhaps cached.

    Candidates come in the order of their checksums, and no family gives a second before all have given one.
    """
    taken = FIRST[kind].split()
    yield from ((name, False, best) for name in taken if (best := examine(name)) is not None)
    index = s2mpj.index()
    for draw in (draw for draw in DRAWS if draw.kind == kind):
        names = [row["problem_name"] for row in index if int(row["dim"]) in draw.sizes and draw.admits(row)]
        names.sort(key=lambda name: zlib.crc32(f"{kind} {name}".encode()))
        wanted = {False: draw.tuning, True: draw.held_out}
        for most in (1, 2):
            for name in names:
                held_out, relatives = is_held_out(name), Counter(map(family, taken))[family(name)]
                if wanted[held_out] and relatives < most and name not in taken and (best := examine(name)) is not None:
                    wanted[held_out] -= 1
                    taken.append(name)
                    yield name, held_out, best


def best_value(kind: str, name: str) -> float | None:
    """None for a problem that is slow to run, has no finite optimum near its start, or starts at its target."""
    source = Source(name, kind == "fit")
    if len(source.x0) < 2 or not np.isfinite(source.first).all():
        return None
    if name not in FIRST[kind].split() and _seconds_a_run(source) > _SLOWEST_RUN:
        return None
    frame = source.frame
    with np.errstate(all="ignore"):
        ends = [u for u in local_optima(source, frame.start) if np.all(source.misses(frame.to_values(u)) <= 0.1)]
    values = [source.value(frame.to_values(u)) for u in ends]
    if not values or not np.isfinite(values).all() or np.abs(ends[np.argmin(values)] - frame.start).max() > 1e3:
        return None
    return None if CutestProblem(kind, name, min(values)).solved_by(source.x0) else min(values)


def local_optima(source: Source, start: Array) -> Iterator[Array]:
    """Where long solves end, in the source's frame. The first follows the gradient from `start`."""
    frame, size = source.frame, max(abs(source.first[0]), 1)

    def outputs(u: Array) -> Array:
        return np.clip(np.nan_to_num(source.outputs(frame.to_values(u)), nan=1e100), -1e100, 1e100)

    def objective(u: Array) -> float:
        return float(outputs(u)[0] / size)

    common: dict[str, Any] = {"x0": start, "bounds": optimize.Bounds(frame.lower, frame.upper)}
    if source.fit:
        tight = {"ftol": 1e-10, "xtol": 1e-14, "gtol": 1e-14, "max_nfev": 1000}
        yield from (optimize.least_squares(outputs, x_scale=scale, **tight, **common).x for scale in (1.0, "jac"))
        return
    sides = [("ineq", lambda u: -source.split(outputs(u))[0]), ("eq", lambda u: source.split(outputs(u))[1])]
    limits = [{"type": side, "fun": limit} for side, limit in sides if len(limit(frame.start))]
    common["constraints"] = limits
    yield optimize.minimize(objective, method="SLSQP", options={"ftol": 1e-14, "maxiter": 300}, **common).x
    options = {"initial_tr_radius": 0.1, "maxfev": 100}
    common["x0"] = optimize.minimize(objective, method="COBYQA", options=options, **common).x
    yield optimize.minimize(objective, method="SLSQP", options={"ftol": 1e-14, "maxiter": 300}, **common).x


def _seconds_a_run(source: Source) -> float:
    times = []
    for nudge in (1e-3, 2e-3, 3e-3):
        began = time.process_time()
        source.outputs(source.frame.to_values(source.frame.start + nudge))
        times.append(time.process_time() - began)
    return min(times)


def _stem(name: str) -> str:
    """Collections number their problems; other names share their first four letters with their variants."""
    numbered = re.match(r"(HS|BT|MGH|CB|OET|LSC|BOX|S)\d+", name)
    return numbered[0] if numbered else name[:4]
