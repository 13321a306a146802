"""Small differences between states, as vectors over the axes that are free.

With m free axes in a scene, entry a of a vector is a displacement or a rotation along axis a, and entry
m + a is its rate. Locked axes have no entry, so nothing can move them.
"""

import numpy as np
import warp as wp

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


def free_axes(scene: Scene, device: wp.Device) -> tuple[wp.array, wp.array]:
    """The free axes, and the (bodies, 6) entry of each body's axes, which is -1 where one is locked."""
    axes: list[Axis] = []
    entries = np.full((len(scene.bodies), len(AXES)), -1)
    for b, body in enumerate(scene.bodies):
        for name in body.free:
            entries[b, AXES.index(name)] = len(axes)
            axes.append(_describe_axis(scene, body, name))
    return wp.array(axes, dtype=Axis, device=device), wp.array(entries, dtype=int, device=device)


def _describe_axis(scene: Scene, body: Body, name: str) -> Axis:
    axis, noise = Axis(), scene.sensor.noise_of(body.name)
    axis.body, axis.index = scene.body_names.index(body.name), AXES.index(name)
    axis.upright = int(name in ("z", "roll", "pitch"))
    axis.control_limit = dict(body.force_limit).get(name, 0.0)
    axis.control = scene.control_names.index(f"{body.name}.{name}") if axis.control_limit else -1
    if axis.index < 3:
        axis.per_metre, axis.inverse_mass = 1.0, 1 / body.mass
        deviations = (noise.position, noise.velocity)
    else:
        axis.per_metre = (body.mass / body.largest_moment) ** 0.5
        axis.inverse_mass = 1 / body.inertia[axis.index - 3][axis.index - 3]
        deviations = (noise.orientation, noise.angular_velocity)
    axis.pose_noise, axis.rate_noise = (np.inf if x is None else max(x, EXACT) for x in deviations)
    return axis


@wp.func
def _orientation(state: wp.array[float]) -> wp.quat:
    return wp.quat(state[3], state[4], state[5], state[6])


@wp.func
def _rotation_vector(q: wp.quat) -> wp.vec3:
    """The shorter way round, whatever the sign and length of q. NaN if q is not a rotation."""
    vector = wp.vec3(q[0], q[1], q[2]) * wp.where(q[3] < 0.0, -1.0, 1.0)
    sine = wp.length(vector)
    if not wp.isfinite(wp.length(q)) or wp.length(q) < 1.0e-6:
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
        turn = _rotation_vector(_orientation(state) * wp.quat_inverse(_orientation(reference)))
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
    orientation = _orientation(state)
    if wp.length_sq(turn) > 0.0:
        orientation = wp.normalize(wp.quat_from_axis_angle(wp.normalize(turn), wp.length(turn)) * orientation)
    for i in range(3):
        result[i] = state[i] + move[i]
    for i in range(4):
        result[3 + i] = orientation[i]
