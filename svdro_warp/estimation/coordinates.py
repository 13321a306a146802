"""Small differences between states, as vectors over the axes that are free.

With m free axes in a scene, entry a of a vector is a displacement or a rotation along axis a, and entry
m + a is its rate. Locked axes have no entry, so nothing can move them.
"""

from typing import Any

import numpy as np
import warp as wp

from svdro_warp.physics.structs import struct_array
from svdro_warp.scene.model import AXES, Body, Scene

EXACT = 1e-8  # the deviation that stands for a sensor without noise


@wp.struct
class Axis:
    """What the filter knows of one free axis."""

    body: int
    index: int  # in AXES
    per_metre: float  # 1 for a translation; for a rotation, 1 / the radius of gyration
    upright: int  # 1 for z, roll and pitch, which a support holds
    control: int  # -1 where there is none
    control_limit: float
    inverse_mass: float  # or inverse moment
    pose_noise: float
    rate_noise: float


def filtered_axes(scene: Scene) -> list[tuple[str, ...]]:
    """Those of each body that are neither locked nor driven."""
    only_driven = all(body.drive or not body.free for body in scene.bodies)  # a filter needs an axis
    return [body.free if only_driven or not body.drive else () for body in scene.bodies]


def free_axes(scene: Scene, device: Any, bodies: slice = slice(None)) -> tuple[wp.array, wp.array]:
    """The filtered axes of some bodies, and the (bodies, 6) entry of each body's: -1 where it has none."""
    axes: list[dict[str, float]] = []
    entries = np.full((len(scene.bodies[bodies]), len(AXES)), -1)
    for b, (body, names) in enumerate(zip(scene.bodies[bodies], filtered_axes(scene)[bodies], strict=True)):
        for name in names:
            entries[b, AXES.index(name)] = len(axes)
            axes.append(_describe_axis(scene, body, name) | {"body": b})
    if not axes:
        raise ValueError(f"Every body of {scene.name} is fixed, so there is no state to estimate.")
    return struct_array(Axis, axes, device), wp.array(entries, dtype=int, device=device)


def driven_flags(scene: Scene, device: Any) -> wp.array:
    """One for a driven body, and two if it turns."""
    return wp.array([bool(body.drive) * (1 + body.turns) for body in scene.bodies], dtype=int, device=device)


def _describe_axis(scene: Scene, body: Body, name: str) -> dict[str, float]:
    index, noise = AXES.index(name), scene.sensor.noise_of(body.name)
    limit = dict(body.force_limit).get(name, 0.0)
    if index < 3:
        per_metre, mass, deviations = 1.0, body.mass, (noise.position, noise.velocity)
    else:
        per_metre, mass = (body.mass / body.largest_moment) ** 0.5, body.inertia[index - 3][index - 3]
        deviations = (noise.orientation, noise.angular_velocity)
    pose_noise, rate_noise = (np.inf if x is None else max(x, EXACT) for x in deviations)
    return {
        "index": index,
        "per_metre": per_metre,
        "upright": name in ("z", "roll", "pitch") and not body.joint,  # a pole may balance
        "control": scene.control_names.index(f"{body.name}.{name}") if limit else -1,
        "control_limit": limit,
        "inverse_mass": 1 / mass,
        "pose_noise": pose_noise,
        "rate_noise": rate_noise,
    }


@wp.func
def orientation_of(state: wp.array[float]) -> wp.quat:
    return wp.quat(state[3], state[4], state[5], state[6])


@wp.func
def _rotation_vector(q: wp.quat) -> wp.vec3:
    """The shorter way round, whatever the sign and length of q. NaN if q is not a rotation."""
    vector = wp.vec3(q[0], q[1], q[2]) * wp.where(q[3] < 0.0, -1.0, 1.0)
    sine = wp.length(vector)
    if not wp.isfinite(wp.length(q)) or wp.length(q) < 0.5:
        return wp.vec3(wp.nan)
    return vector * (2.0 * wp.atan2(sine, wp.abs(q[3])) / wp.max(sine, 1.0e-20))


@wp.func
def subtract(
    state: wp.array[float], reference: wp.array[float], entries: wp.array[int], difference: wp.array[float]
) -> None:
    """Write one body's entries of the vector that leads from `reference` to `state`."""
    count = difference.shape[0] // 2
    turn = wp.vec3()
    if entries[3] >= 0 or entries[4] >= 0 or entries[5] >= 0:
        turn = _rotation_vector(orientation_of(state) * wp.quat_inverse(orientation_of(reference)))
    for i in range(entries.shape[0]):
        a = entries[i]
        if a >= 0:
            difference[a] = wp.where(i < 3, state[i] - reference[i], turn[i % 3])
            difference[count + a] = state[7 + i] - reference[7 + i]


@wp.func
def displace(
    state: wp.array[float],
    entries: wp.array[int],
    vector: wp.array[float],
    scale: float,
    result: wp.array[float],
) -> None:
    """One body's state moved by `scale` times a vector. `result` may be `state`."""
    count = vector.shape[0] // 2
    move = wp.spatial_vector()
    for i in range(entries.shape[0]):
        rate = float(0.0)
        if entries[i] >= 0:
            move[i] = scale * vector[entries[i]]
            rate = scale * vector[count + entries[i]]
        result[7 + i] = state[7 + i] + rate
    turn = wp.spatial_bottom(move)
    orientation = orientation_of(state)
    if wp.length_sq(turn) > 0.0:
        orientation = wp.normalize(wp.quat_from_axis_angle(wp.normalize(turn), wp.length(turn)) * orientation)
    for i in range(3):
        result[i] = state[i] + move[i]
    for i in range(4):
        result[3 + i] = orientation[i]


@wp.func
def impose(measurement: wp.array[float], state: wp.array[float], driven: int) -> None:
    """Take a driven body's pose and velocities as they are measured. `driven` is its flag."""
    for k in range(3):
        if driven > 0 and wp.isfinite(measurement[k] + measurement[7 + k]):
            state[k] = measurement[k]
            state[7 + k] = measurement[7 + k]
    length = wp.length(orientation_of(measurement))
    for k in range(4):
        if driven > 1 and length > 0.5 and length < 2.0:
            state[3 + k] = measurement[3 + k] / length
        if driven > 1 and k < 3 and wp.isfinite(measurement[10 + k]):
            state[10 + k] = measurement[10 + k]


@wp.func
def copy_state(source: wp.array2d[float], target: wp.array2d[float]) -> None:
    for b in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[b, k] = source[b, k]


@wp.func
def pose_of(state: wp.array[float]) -> wp.transform:
    return wp.transform(wp.vec3(state[0], state[1], state[2]), orientation_of(state))
