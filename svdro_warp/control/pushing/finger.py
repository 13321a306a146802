"""A finger as the push planner sees it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from svdro_warp.control.pushing.footprints import FAR, inside_box
from svdro_warp.scene import Scene
from svdro_warp.scene.model import Body
from svdro_warp.scene.supports import pieces_of


@dataclass(frozen=True, eq=False)
class Finger:
    """A driven body, as an upright cylinder round its origin."""

    index: int
    radius: float
    below: float  # how far it extends under its origin
    above: float
    low: np.ndarray  # (3,): its workspace
    high: np.ndarray
    speed: float
    acceleration: float
    standoff: float  # the gap from which a stroke begins, wide enough for the camera's error
    axes: list[int]  # those of x, y and z that are free, and the scene's control for each
    controls: list[int]
    force: float
    rod: float  # the radius of the rod by which an arm carries it, or zero
    corners: np.ndarray | None  # of one that is no ball

    @classmethod
    def of(cls, scene: Scene, body: Body) -> "Finger":
        assert body.drive is not None
        corners = np.concatenate(pieces_of(body)) - body.position
        radius = float(np.hypot(corners[:, 0], corners[:, 1]).max())
        low, high = np.clip(body.drive.bounds(), -FAR, FAR)
        if "z" not in body.free:
            low[2] = high[2] = body.position[2]
        for failure in scene.task.failures.values() if scene.task else ():
            if failure.body == body.name and failure.beyond and failure.relative_to is None:
                room = np.array(failure.beyond) - radius / 2
                low[:2] = np.maximum(low[:2], failure.centre - room)
                high[:2] = np.minimum(high[:2], failure.centre + room)
        noise = max(scene.sensor.noise_of(other.name).position for other in scene.bodies)
        extent = -corners[:, 2].min(), corners[:, 2].max()
        limits = body.drive.speed, body.drive.acceleration
        axes = [k for k, axis in enumerate("xyz") if axis in body.free]
        controls = [scene.control_names.index(f"{body.name}.{'xyz'[k]}") for k in axes]
        standoff = max(radius / 2, 4 * noise)
        rod = max((arm.mount.radius for arm in scene.arms.values() if arm.carries == body.name), default=0.0)
        force, outline = body.drive.force or np.inf, None if body.is_ball else corners
        index = scene.bodies.index(body)
        return cls(index, radius, *extent, low, high, *limits, standoff, axes, controls, force, rod, outline)

    def extent(self, normals: np.ndarray) -> np.ndarray:
        """(N, 1): how far its origin is from a plane with each normal, when the two touch."""
        if self.corners is None:
            return np.full((len(normals), 1), self.radius, normals.dtype)
        return -(normals @ self.corners.T).min(axis=1, keepdims=True)

    @property
    def margin(self) -> float:
        """The gap that it keeps from what it passes."""
        return 0.6 * self.standoff

    def height_over(self, surface: float) -> float:
        return surface + self.below + self.margin

    def room(self, points: Any) -> Any:
        return inside_box(self.low, self.high, points)
