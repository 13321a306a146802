"""Turns any velocity commands into a `Motion` that keeps to the drives' limits and ends at rest."""

import math
from functools import lru_cache

import numpy as np
import warp as wp

from svdro_warp.control.motion import Motion
from svdro_warp.physics.launches import Step, download, record
from svdro_warp.physics.structs import struct_array
from svdro_warp.physics.tables import drive_limits
from svdro_warp.physics.variant import specialise
from svdro_warp.scene import Scene
from svdro_warp.scene.model import AXES

_LENGTH_STEP = 256  # buffers come in multiples of this, so that commands of any length share a few


class MotionGenerator:
    """It runs in double precision on the CPU, whatever device plans."""

    def __init__(self, scene: Scene) -> None:
        self._dt, self._names = scene.dt, tuple(body.name for body in scene.driven)
        self._free = np.array([[axis in body.free for axis in AXES[:3]] for body in scene.driven])
        drives = [drive_limits(body.drive, scene.dt) for body in scene.driven if body.drive]
        for drive in drives:
            # The limits are applied once a step, and a motion may be taken over between two of them.
            margin = np.minimum(drive["acceleration"] * scene.dt**2, (drive["upper"] - drive["lower"]) / 2)
            drive["lower"], drive["upper"] = drive["lower"] + margin, drive["upper"] - margin
        self._stopping_steps = max(math.ceil(2 * d["speed"] / d["braking"] / scene.dt) + 2 for d in drives)
        self._drives = struct_array(specialise("svdro_warp.physics.kernels.tables", 64).Drive, drives, "cpu")
        self._buffers = lru_cache(maxsize=4)(self._record)

    def __call__(self, start: float, set_points: np.ndarray, commands: np.ndarray) -> Motion:
        """Continue from the driven bodies' (driven, 13) `set_points`, after (T, controls) `commands`."""
        length = -(-(len(commands) + self._stopping_steps) // _LENGTH_STEP) * _LENGTH_STEP
        launch, arrays = self._buffers(length)
        wanted, positions, velocities = map(download, arrays)
        wanted[:] = 0.0
        wanted.swapaxes(1, 2)[self._free, : len(commands)] = np.nan_to_num(commands.T).clip(-1e6, 1e6)
        positions[:, 0], velocities[:, 0] = set_points[:, :3], set_points[:, 7:10]
        launch()
        velocities[np.abs(velocities) < 1e-12] = 0.0
        kept = np.flatnonzero(velocities.any(axis=(0, 2))).max(initial=0) + 2
        return Motion(
            start,
            self._dt,
            self._names,
            positions[:, :kept].copy(),
            velocities[:, :kept].copy(),
            set_points[:, 3:7].copy(),
            self._free,
        )

    def _record(self, length: int) -> tuple[Step, list[wp.array]]:
        count = len(self._names)
        arrays = [wp.zeros((count, length + more), dtype=wp.vec3d, device="cpu") for more in (0, 1, 1)]
        kernel = specialise("svdro_warp.control.kernels.set_points", 64).follow_commands
        return record(kernel, count, self._drives, *arrays, device="cpu"), arrays
