"""The engine's limits of a drive, applied to the set points that a robot is given."""

import warp as wp

from svdro_warp.physics.kernels.drives import limited_velocity
from svdro_warp.physics.kernels.scalars import HALF, vec3
from svdro_warp.physics.kernels.tables import Drive


@wp.kernel(module="unique", enable_backward=False)
def follow_commands(
    drives: wp.array[Drive],
    commands: wp.array2d[vec3],
    positions: wp.array2d[vec3],
    velocities: wp.array2d[vec3],
) -> None:
    """Fill each drive's positions and velocities from their first entries on."""
    d = wp.tid()
    drive = drives[d]
    for k in range(commands.shape[1]):
        position, velocity = positions[d, k], velocities[d, k]
        velocities[d, k + 1] = limited_velocity(commands[d, k], position, velocity, drive)
        positions[d, k + 1] = position + (velocity + velocities[d, k + 1]) * (HALF * drive.dt)
