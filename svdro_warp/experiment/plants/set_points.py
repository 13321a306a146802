"""The set points of driven bodies, which a plant integrates from their velocity commands."""

from dataclasses import dataclass

import numpy as np

from svdro_warp.experiment.steps import substeps_of
from svdro_warp.scene import Scene
from svdro_warp.scene.format.sections import Drive
from svdro_warp.scene.model import AXES

ROUNDING = 1e-3  # of a limit on speed or acceleration
# A controller's motion starts where it saw the tool, so its idea of the workspace is off by the noise.
WORKSPACE_SLACK, SLACK_IN_DEVIATIONS = 1e-4, 5.0  # m, and standard deviations
LONGEST_LEAD = 0.005  # m: how far a set point that is limited here gets ahead of a blocked tool


@dataclass(frozen=True)
class Path:
    """Set points before the first of the plant's steps and after each, as (worlds, steps + 1, driven, 3)."""

    positions: np.ndarray
    velocities: np.ndarray


class SetPoints:
    """One set point for each driven body of each world.

    Commands that break a `drive` limit are followed and noted in `broken`, unless `limit_commands`, which
    limits them as a rollout does.
    """

    def __init__(self, scene: Scene, worlds: int, limit_commands: bool = False) -> None:
        self.bodies = [index for index, body in enumerate(scene.bodies) if body.drive]
        self.broken = np.zeros(worlds, dtype=bool)
        self._drives = [body.drive for body in scene.bodies if body.drive]
        self._dt, self._substeps, self._limit_commands = scene.dt, substeps_of(scene), limit_commands
        # (controls, driven, 3): one where a control is that body's velocity along that axis.
        self._selection = np.array(
            [
                [[name == f"{body.name}.{axis}" for axis in AXES[:3]] for body in scene.driven]
                for name in scene.control_names
            ],
            dtype=float,
        ).reshape(len(scene.control_names), len(self.bodies), 3)
        noises = [scene.sensor.noise_of(body.name) for body in scene.driven]
        self._slacks = [WORKSPACE_SLACK + SLACK_IN_DEVIATIONS * noise.position for noise in noises]
        self._position, self._velocity = np.zeros((2, worlds, len(self.bodies), 3))
        self._tools = np.full_like(self._position, np.nan)

    def reset(self, world: int, state: np.ndarray) -> bool:
        """Starts from the (bodies, 13) state, unless an event left the tools in place. True if it did."""
        tools = state[self.bodies]
        if np.allclose(tools[:, :3], self._tools[world], rtol=0, atol=1e-9):
            return True
        self._position[world], self._velocity[world] = tools[:, :3], tools[:, 7:10]
        self._tools[world] = np.nan
        return False

    def take_over(self, earlier: "SetPoints | None") -> None:
        """Continues those of the plant that this one replaces, if they were of the same drives."""
        if earlier is not None and (earlier.bodies, earlier._drives) == (self.bodies, self._drives):
            self._position, self._velocity, self._tools = earlier._position, earlier._velocity, earlier._tools

    def advance(self, controls: np.ndarray) -> Path:
        """Integrates (worlds, T, controls). Within a step, the velocity ramps to that step's command."""
        commands = np.tensordot(controls, self._selection, axes=1)
        if self._limit_commands:
            commands = self._limited(commands)
        knots = np.concatenate([self._velocity[:, None], commands], axis=1)
        changes = np.repeat(np.diff(knots, axis=1) / self._substeps, self._substeps, axis=1)
        velocities = _accumulated(self._velocity, changes)
        moves = (velocities[:, 1:] + velocities[:, :-1]) * (self._dt / self._substeps / 2)
        positions = _accumulated(self._position, moves)
        self._position, self._velocity = positions[:, -1].copy(), knots[:, -1].copy()
        if not self._limit_commands:
            self.broken = self._breaks_a_limit(positions, knots)
        return Path(positions, velocities)

    def arrived_at(self, states: np.ndarray) -> None:
        """Notes the (worlds, bodies, 13) states that the plant reached."""
        self._tools = states[:, self.bodies, :3]
        if self._limit_commands:
            lead = self._position - self._tools
            self._position -= np.nan_to_num(lead - no_longer_than(lead, LONGEST_LEAD))

    def as_controls(self, velocities: np.ndarray, others: np.ndarray) -> np.ndarray:
        """(..., controls): `others`, with the driven bodies' taken from (..., driven, 3) velocities."""
        own = np.tensordot(velocities, self._selection, axes=([-2, -1], [1, 2]))
        return np.where(self._selection.any(axis=(1, 2)), own, others)

    def _limited(self, commands: np.ndarray) -> np.ndarray:
        limited = np.empty_like(commands)
        for index, drive in enumerate(self._drives):
            position, velocity = self._position[:, index], self._velocity[:, index]
            for step in range(commands.shape[1]):
                after = _limited_velocity(commands[:, step, index], position, velocity, drive, self._dt)
                position, velocity = position + (velocity + after) * (self._dt / 2), after
                limited[:, step, index] = after
        return limited

    def _breaks_a_limit(self, positions: np.ndarray, knots: np.ndarray) -> np.ndarray:
        speeds = np.linalg.norm(knots[:, 1:], axis=-1).max(axis=1, initial=0)
        accelerations = np.linalg.norm(np.diff(knots, axis=1), axis=-1).max(axis=1, initial=0) / self._dt
        kept = np.ones(len(knots), dtype=bool)
        for index, (drive, slack) in enumerate(zip(self._drives, self._slacks, strict=True)):
            (lower, upper), path = drive.bounds(), positions[:, :, index]
            kept &= speeds[:, index] <= drive.speed * (1 + ROUNDING)
            kept &= accelerations[:, index] <= drive.acceleration * (1 + ROUNDING)
            kept &= ((path >= lower - slack) & (path <= upper + slack)).all(axis=(1, 2))
        return ~kept


def no_longer_than(vectors: np.ndarray, length: float | np.ndarray) -> np.ndarray:
    norms = np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))
    return vectors * (length / np.maximum(norms, length + 1e-30))


def _accumulated(start: np.ndarray, changes: np.ndarray) -> np.ndarray:
    return np.cumsum(np.concatenate([start[:, None], changes], axis=1), axis=1)


def _limited_velocity(
    command: np.ndarray, position: np.ndarray, velocity: np.ndarray, drive: Drive, dt: float
) -> np.ndarray:
    """`limited_velocity` of physics/kernels/drives.py, for (worlds, 3) on the host."""
    deceleration = drive.acceleration / max(len(drive.workspace), 1) ** 0.5
    sides = np.array([-1.0, 1.0])[:, None, None]
    room = sides * (drive.bounds()[:, None] - position)
    ahead = np.maximum(room - dt / 2 * np.maximum(sides * velocity, 0), 0)
    lowest, highest = sides * (
        np.sqrt((deceleration * dt) ** 2 + 2 * deceleration * ahead) - deceleration * dt
    )
    budget = drive.acceleration * dt
    braking = no_longer_than(np.clip(velocity, lowest, highest) - velocity, budget)
    wanted = np.clip(no_longer_than(command, drive.speed), lowest, highest)
    left = np.maximum(budget - np.linalg.norm(braking, axis=-1, keepdims=True), 0)
    return velocity + braking + no_longer_than(wanted - velocity - braking, left)
