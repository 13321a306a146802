"""The limits that a rollout puts on a drive, for the set points of motions and plants."""

from functools import lru_cache

import numpy as np
import warp as wp

from svdro_warp.physics.copying import Copyable
from svdro_warp.physics.launches import Step, record
from svdro_warp.physics.startup import start_warp_quietly
from svdro_warp.physics.structs import struct_array
from svdro_warp.physics.tables import drive_limits
from svdro_warp.physics.variant import specialise
from svdro_warp.scene.model import AXES, STATE_SIZE, Scene


class Limiter(Copyable):
    """Turns the driven bodies' velocity commands into set points, in double precision on the CPU.

    Args:
        substeps: the set points in each of the scene's steps.
        limits: if false, the commands are followed as they are.
        inset: keeps clear of the workspace by what one step can add, so that a path may be left between two.

    Attributes:
        free: (driven, 6), whether each axis has a control.
    """

    def __init__(self, scene: Scene, substeps: int = 1, *, limits: bool = True, inset: bool = False) -> None:
        start_warp_quietly()
        self.free = np.array([[axis in body.free for axis in AXES] for body in scene.driven], bool).reshape(
            -1, 6
        )
        drives = [drive_limits(body, scene.dt) for body in scene.driven]
        for drive in drives if inset else ():
            margin = np.minimum(drive["acceleration"] * scene.dt**2, (drive["upper"] - drive["lower"]) / 2)
            drive["lower"], drive["upper"] = drive["lower"] + margin, drive["upper"] - margin
        # Enough for a command of zero to bring every drive to rest.
        times = [
            2 * d["speed"] / d["braking"] + d["angular_speed"] / d["angular_acceleration"] for d in drives
        ]
        self.stopping_steps = int(max(times, default=0.0) / scene.dt) + 3
        self._drives = struct_array(specialise("svdro_warp.physics.kernels.tables", 64).Drive, drives, "cpu")
        self._substeps, self._limits = substeps, limits
        self._buffers = lru_cache(maxsize=4)(self._record)

    def __call__(self, starts: np.ndarray, commands: np.ndarray) -> np.ndarray:
        """(worlds, driven, T x substeps + 1, 13) states, from (worlds, driven, 13) `starts`.

        `commands` are (worlds, T, the driven bodies' controls).
        """
        launch, wanted, path = self._buffers(*commands.shape[:2])
        wanted.swapaxes(2, 3)[:, self.free] = commands.swapaxes(1, 2)
        path[:, :, 0] = starts
        launch()
        return path.copy()

    def _record(self, worlds: int, steps: int) -> tuple[Step, np.ndarray, np.ndarray]:
        module = specialise("svdro_warp.physics.kernels.set_points", 64)
        driven, length = len(self.free), steps * self._substeps + 1
        wanted = wp.zeros((worlds * driven, steps, 2), dtype=wp.vec3d, device="cpu")
        path = wp.zeros((worlds * driven, length, STATE_SIZE), dtype=wp.float64, device="cpu")
        points = wp.array(ptr=path.ptr, dtype=module.SetPoint, shape=path.shape[:2], device="cpu")
        arguments = (self._drives, wanted, points, self._substeps, self._limits)
        return (
            record(module.follow_commands, worlds * driven, *arguments, device="cpu"),
            wanted.numpy().reshape(worlds, driven, steps, len(AXES)),
            path.numpy().reshape(worlds, driven, length, STATE_SIZE),
        )
