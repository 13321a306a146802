"""Durations as whole numbers of steps."""

import math

from svdro_warp.scene import Scene

PLANT_DT = 0.001


def steps_in(seconds: float, dt: float) -> int:
    """The fewest steps that last at least this long."""
    return math.ceil(seconds / dt - 1e-6)


def substeps_of(scene: Scene) -> int:
    """How many plant steps, of at most 1 ms, make one control step."""
    return max(steps_in(scene.dt, PLANT_DT), 1)
