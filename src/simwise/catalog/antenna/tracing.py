"""Trace rays with Sionna RT. For the child process only: with the wrong LLVM, Sionna aborts its process."""

import os
from typing import Any

import numpy as np

from simwise.errors import MissingDependencyError, ProblemError
from simwise.types import Array

_OLDEST_LLVM = 16
_GET_LLVM = (
    "Sionna RT needs a GPU or LLVM 19. Run: sudo apt-get install libllvm19 (on macOS: brew install llvm). "
    "If it is installed, point DRJIT_LIBLLVM_PATH at its libLLVM file."
)

try:
    import drjit as dr
    import mitsuba as mi
    import sionna.rt as rt
    import sionna.rt.scene
except ImportError as error:
    raise MissingDependencyError(f"{_GET_LLVM} The import said: {error}") from None

# Sionna finds paths through a hash table, which silently loses them when many receivers share it.
# Every batch has the same size because each new size is compiled anew.
_BATCH = 200
_PATHS_A_RECEIVER = 2000
_REFLECTIONS = 2


class _CrowdedScene(rt.Scene):
    """Takes its receivers as one array. Sionna's own list of devices costs a millisecond each in every call."""

    crowd: Array

    @property
    def receivers(self) -> Any:
        return range(len(self.crowd))

    def targets(self, synthetic_array: bool, return_velocities: bool) -> tuple[Any, ...]:
        count = len(self.crowd)
        positions = mi.Point3f(np.ascontiguousarray(self.crowd.T, dtype=np.float32))
        return positions, dr.zeros(mi.Point3f, count), dr.zeros(mi.Point3f, count), dr.zeros(mi.Vector3f, count)


class Tracer:
    """`scene` is a Mitsuba scene: its XML, or the path of its file."""

    def __init__(self, scene: str, frequency: float, rays: int) -> None:
        if str(mi.variant()).startswith("llvm") and dr.detail.llvm_version()[0] < _OLDEST_LLVM:
            raise MissingDependencyError(_GET_LLVM)
        dr.set_thread_count(1)  # threads race for the hash table, so runs would not repeat; use workers instead
        # A scene is first loaded at this frequency, where some of its materials may not be defined.
        sionna.rt.scene.DEFAULT_FREQUENCY = frequency
        try:
            self._scene = rt.load_scene(scene) if os.path.isfile(scene) else rt.load_scene_from_string(scene)
            self._scene.frequency = frequency
        except Exception as error:
            raise ProblemError(
                f"Sionna cannot load the scene at {frequency / 1e9:g} GHz: {error}. "
                "Give a Mitsuba XML file whose shapes all have radio materials that are defined at this frequency."
            ) from None
        isotropic = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
        self._scene.tx_array = self._scene.rx_array = isotropic
        self._antenna = rt.Transmitter("simwise-antenna", position=[0, 0, 0])
        self._scene.add(self._antenna)
        self._scene.__class__ = _CrowdedScene
        self._solver, self._frequency, self._rays = rt.PathSolver(), frequency, rays

    def __call__(self, antenna: Array, receivers: Array) -> Array:
        """The coherent power gain to each receiver; 0 where no path leads."""
        position = mi.Point3f(*antenna.tolist())
        dr.make_opaque(position)  # a literal would be compiled into the kernel
        self._antenna.position = position
        batches = [receivers[first : first + _BATCH] for first in range(0, len(receivers), _BATCH)]
        return np.concatenate([self._gains(np.resize(batch, (_BATCH, 3)))[: len(batch)] for batch in batches])

    def _gains(self, receivers: Array) -> Array:
        self._scene.crowd = receivers
        paths = self._solver(
            self._scene,
            max_depth=_REFLECTIONS,
            samples_per_src=self._rays,
            max_num_paths_per_src=_PATHS_A_RECEIVER * _BATCH,
            refraction=False,
            diffraction=False,
        )
        real, imaginary, delays = (np.array(part, dtype=float) for part in (*paths.a, paths.tau))
        if not delays.size:
            return np.zeros(_BATCH)
        phases = np.exp(-2j * np.pi * self._frequency * delays.reshape(_BATCH, -1))
        return np.abs(np.sum((real + 1j * imaginary).reshape(_BATCH, -1) * phases, axis=1)) ** 2
