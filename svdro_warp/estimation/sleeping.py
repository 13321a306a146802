"""Leaves bodies that lie still, with nothing near that moves, out of short rollouts.

A rollout costs what its contacts cost, and on a table of objects nearly all of those hold something still.
The engine has no memory of rest, so a sleeping body is lifted clear of everything and put back afterwards.
"""

from functools import partial
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.estimation.coordinates import orientation_of
from svdro_warp.estimation.outliers import FASTEST_ACCELERATION
from svdro_warp.physics import RolloutBatch
from svdro_warp.physics.launches import Step, record
from svdro_warp.physics.structs import struct_array
from svdro_warp.scene.geometry.rotations import rotation_matrix
from svdro_warp.scene.model import Body, Scene

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

FIXED, PASSIVE, ACTUATED = 0, 1, 2
STILL = 2e-3  # m/s, of a body's farthest point: at the end of a rollout, and on average over it
# A filter's corrections must exceed one of these to wake a body.
WAKING_SPEED, WAKING_LIFT, WAKING_SHIFT = 0.02, 1.5e-3, 0.01  # m/s, m and m
CLEARANCE = 5e-3  # m
LIFT = 1000.0  # m


@wp.struct
class Sleeper:
    """One body's bounding box in its own frame, and how it was last found at rest."""

    kind: int
    centre: wp.vec3
    half: wp.vec3
    at_rest: int
    position: wp.vec3
    orientation: wp.quat
    asleep: int


@wp.func
def _position(state: wp.array[float]) -> wp.vec3:
    return wp.vec3(state[0], state[1], state[2])


@wp.func
def _speed(body: Sleeper, state: wp.array[float]) -> float:
    spin = wp.length(wp.vec3(state[10], state[11], state[12]))
    return wp.length(wp.vec3(state[7], state[8], state[9])) + spin * wp.length(body.half)


@wp.func
def _undisturbed(body: Sleeper, state: wp.array[float]) -> bool:
    move, turn = _position(state) - body.position, orientation_of(state) * wp.quat_inverse(body.orientation)
    lift = wp.abs(move[2]) + 2.0 * wp.length(wp.vec2(turn[0], turn[1])) * wp.length(body.half)
    shift = wp.length(move) + 2.0 * wp.abs(turn[2]) * wp.length(body.half)
    return _speed(body, state) < WAKING_SPEED and lift < WAKING_LIFT and shift < WAKING_SHIFT


@wp.func
def _may_meet(bodies: wp.array[Sleeper], state: wp.array2d[float], a: int, b: int, duration: float) -> bool:
    """Whether body a's box can reach that of b, which is still."""
    first, second = wp.quat_to_matrix(orientation_of(state[a])), wp.quat_to_matrix(orientation_of(state[b]))
    apart = _position(state[a]) + first * bodies[a].centre - _position(state[b]) - second * bodies[b].centre
    reach = CLEARANCE + duration * (_speed(bodies[a], state[a]) + 0.5 * FASTEST_ACCELERATION * duration)
    gap = wp.abs(apart)
    for k in range(3):
        gap[k] = gap[k] - wp.dot(wp.abs(first[k]), bodies[a].half) - wp.dot(wp.abs(second[k]), bodies[b].half)
    return wp.max(gap) < reach


@wp.kernel
def _lift_sleepers(
    bodies: wp.array[Sleeper], starts: wp.array3d[float], duration: float, lifted_out: wp.array3d[float]
) -> None:
    count = bodies.shape[0]
    for b in range(count):
        body = bodies[b]
        body.asleep = wp.where(body.at_rest == 1 and _undisturbed(body, starts[0, b]), 1, 0)
        bodies[b] = body
    woken = int(1)
    while woken > 0:
        woken = int(0)
        for b in range(count):
            for a in range(count):
                body = bodies[b]
                moving = bodies[a].kind != FIXED and bodies[a].asleep == 0
                if body.asleep == 1 and moving and _may_meet(bodies, starts[0], a, b, duration):
                    body.asleep = 0
                    bodies[b] = body
                    woken += 1
    for s in range(starts.shape[0]):
        for b in range(count):
            for k in range(starts.shape[2]):
                lifted_out[s, b, k] = starts[s, b, k]
            lifted_out[s, b, 2] = starts[s, b, 2] + LIFT * float(bodies[b].asleep * (b + 1))


@wp.func
def _put_back(body: Sleeper, start: wp.array[float], end_out: wp.array[float]) -> None:
    """As its support would leave it: where it started along the floor, but flat and still."""
    turn = orientation_of(start) * wp.quat_inverse(body.orientation)
    orientation = wp.normalize(wp.quat(0.0, 0.0, turn[2], turn[3])) * body.orientation
    for k in range(3):
        end_out[k] = wp.where(k < 2, start[k], body.position[2])
    for k in range(4):
        end_out[3 + k] = orientation[k]
    for k in range(6):
        end_out[7 + k] = 0.0


@wp.kernel
def _return_sleepers(
    bodies: wp.array[Sleeper], starts: wp.array3d[float], duration: float, ends: wp.array3d[float]
) -> None:
    """Rollouts beyond the starts began at the first. That one also says which of the others now rest."""
    b = wp.tid()
    body = bodies[b]
    if body.asleep == 1:
        for r in range(ends.shape[0]):
            _put_back(body, starts[wp.where(r < starts.shape[0], r, 0), b], ends[r, b])
    elif body.kind == PASSIVE:
        body.position = _position(ends[0, b])
        body.orientation = orientation_of(ends[0, b])
        moved = wp.length(body.position - _position(starts[0, b]))
        body.at_rest = wp.where(_speed(body, ends[0, b]) < STILL and moved < STILL * duration, 1, 0)
        bodies[b] = body


class Sleep:
    """Which bodies sleep, for one user of rollouts. With under two passive bodies, none ever does."""

    def __init__(self, scene: Scene, device: Any) -> None:
        rows = [_describe(body) for body in scene.bodies]
        self._worthwhile = sum(row["kind"] == PASSIVE for row in rows) > 1
        self._awake, self._dt = struct_array(Sleeper, rows, device), scene.dt
        self.bodies = wp.clone(self._awake)

    def reset(self) -> None:
        wp.copy(self.bodies, self._awake)

    def stand_in(self, starts: wp.array) -> wp.array:
        """The array that a batch is to start from, in place of `starts`."""
        return wp.clone(starts) if self._worthwhile else starts

    def forward(self, batch: RolloutBatch, starts: wp.array) -> list[Step]:
        """The launches that leave the batch's last states as if it had run from `starts`."""
        if not self._worthwhile:
            return [batch.forward]
        launch, shared = partial(record, device=starts.device), (self.bodies, starts, batch.steps * self._dt)
        return [
            launch(_lift_sleepers, 1, *shared, batch.start),
            batch.forward,
            launch(_return_sleepers, len(self.bodies), *shared, batch.states[:, 1]),
        ]


def _describe(body: Body) -> dict[str, object]:
    low, high = bounding_box(body)
    kind = ACTUATED if body.controls else PASSIVE if body.free else FIXED
    return {"kind": kind, "centre": (low + high) / 2, "half": (high - low) / 2}


def bounding_box(body: Body) -> tuple[np.ndarray, np.ndarray]:
    """Its lowest and highest corner, in the body's frame."""
    corners = []
    for shape in body.shapes:
        turn = rotation_matrix(shape.orientation)
        half = np.array(shape.size) / 2 + shape.radius
        half[2] += shape.height / 2 - shape.radius * (shape.kind == "cylinder")
        extent = np.abs(turn) @ half
        points = np.array(shape.vertices) @ turn.T if shape.vertices else np.array([-extent, extent])
        corners.append(points + shape.position)
    every = np.concatenate(corners)
    return every.min(axis=0), every.max(axis=0)
