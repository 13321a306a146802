"""Turns any velocity commands into a `Motion` that keeps to the drives' limits and ends at rest."""

import numpy as np

from svdro_warp.control.motion import Motion
from svdro_warp.physics.limiter import Limiter
from svdro_warp.scene import Scene

_LENGTH_STEP = 256  # commands are padded to a multiple of this, so that those of any length share few buffers


class MotionGenerator:
    def __init__(self, scene: Scene) -> None:
        self._dt, self._names = scene.dt, tuple(body.name for body in scene.driven)
        self._limiter = Limiter(scene, inset=True)

    def __call__(self, start: float, set_points: np.ndarray, commands: np.ndarray) -> Motion:
        """Continue from the driven bodies' (driven, 13) `set_points`, after (T, controls) `commands`."""
        length = -(-(len(commands) + self._limiter.stopping_steps) // _LENGTH_STEP) * _LENGTH_STEP
        wanted = np.zeros((1, length, commands.shape[1]))
        wanted[0, : len(commands)] = np.nan_to_num(commands).clip(-1e6, 1e6)
        states = self._limiter(set_points[None], wanted)[0]
        twists = states[..., 7:]
        twists[np.abs(twists) < 1e-12] = 0.0
        kept = np.flatnonzero(twists.any(axis=(0, 2))).max(initial=0) + 2
        return Motion(start, self._dt, self._names, states[:, :kept].copy(), self._limiter.free)
