"""Observations, actions and rewards for a batch of episodes."""

from functools import cached_property

import numpy as np

from svdro_warp.control.automatic import with_automatic_settings
from svdro_warp.control.checks import check_actuated
from svdro_warp.experiment.episodes import Episodes
from svdro_warp.experiment.referee import REACHED, RUNNING, TIME_LIMIT
from svdro_warp.gym.frames import Camera

METRES_PER_RADIAN = 0.2  # the tolerances' own ratio, by default: 1 cm to 0.05 rad
GOAL_REWARD = 1.0
FAILURE_REWARD = -1.0


class LearningTask:
    """The reward is progress toward the goal, not a cost per step, so that failing early never saves any."""

    def __init__(self, episodes: Episodes, *, chunked: bool) -> None:
        scene = episodes.scene
        check_actuated(scene)
        self._episodes, self._referee = episodes, episodes.referee
        self._limits = scene.control_limits
        self._window = with_automatic_settings(scene).controller.window
        self.step_seconds = self._window * scene.dt
        self._goal_codes = np.eye(len(self._referee.task.stages))
        self._held = episodes.states.copy()
        self.measurement = np.full_like(self._held, np.nan)
        self._distance = np.zeros(len(self._held))
        self.action_shape = (self._window, len(self._limits)) if chunked else (len(self._limits),)
        self.observation_size = self._held[0].size + len(scene.bodies) + len(self._goal_codes)

    def start(self, world: int, seed: int) -> None:
        self._episodes.start(world, seed)
        self._held[world] = self._episodes.scene.initial_state()

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rewards, terminated and truncated, for actions that are fractions of the controls' limits."""
        worlds = len(actions)
        controls = actions.reshape(worlds, -1, len(self._limits)) * self._limits
        reached_before = self._referee.reached.copy()
        window = self._episodes.advance(np.broadcast_to(controls, (worlds, self._window, len(self._limits))))
        verdict, outcome = window.verdict, self._referee.outcome
        distances = verdict.position_error + METRES_PER_RADIAN * verdict.angle_error
        progress = self._distance - distances[np.arange(worlds), verdict.steps - 1]
        truncated = outcome == TIME_LIMIT
        terminated = (outcome != RUNNING) & ~truncated
        failed = terminated & (outcome != REACHED)
        reached = self._referee.reached - reached_before
        return progress + GOAL_REWARD * reached + FAILURE_REWARD * failed, terminated, truncated

    def observe(self, worlds: np.ndarray | None = None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Each body's last measured state, whether it was seen this time, and the goal as a one-hot code.

        Given some `worlds`, only they are measured, and the others repeat their observation.
        """
        measurement = self.measurement
        measurement[slice(None) if worlds is None else worlds] = self._episodes.measure(worlds)
        measured = np.isfinite(measurement)
        self._held = np.where(measured, measurement, self._held)
        parts = (
            self._held.reshape(len(measured), -1),
            measured[..., 0],
            self._goal_codes[self._referee.goal_index],
        )
        position_error, angle_error, _ = self._referee.errors(self._episodes.states[:, None])
        self._distance = (position_error + METRES_PER_RADIAN * angle_error)[:, 0]
        infos = {
            "is_success": self._referee.succeeded,
            "outcome": self._referee.outcome.copy(),
            "goal_index": self._referee.goal_index,
            "goals_reached": self._referee.reached.copy(),
            "position_error": position_error[:, 0],
            "angle_error": angle_error[:, 0],
            "state": self._episodes.states.copy(),
            "true_parameters": self._episodes.true_parameters.copy(),
        }
        return np.concatenate(parts, axis=1, dtype=np.float32), infos

    def frame(self, world: int) -> np.ndarray:
        goals = self._referee.task.stages[self._referee.goal_index[world]]
        return self._camera.frame(self._episodes.states[world], goals)

    @cached_property
    def _camera(self) -> Camera:
        return Camera(self._episodes.scene)
