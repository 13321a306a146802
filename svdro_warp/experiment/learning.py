"""Resets, observations, actions and rewards for a batch of episodes, in Gymnasium and in torch alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from svdro_warp.control.automatic import with_automatic_settings
from svdro_warp.control.checks import check_actuated
from svdro_warp.experiment.episodes import Episodes
from svdro_warp.experiment.referee import REACHED, RUNNING, TIME_LIMIT
from svdro_warp.scene.format.sections import Goal

METRES_PER_RADIAN = 0.2  # the tolerances' own ratio, by default: 1 cm to 0.05 rad
GOAL_REWARD = 1.0
FAILURE_REWARD = -1.0
# Episodes without a seed of their own draw one from here, well clear of the seeds that people type.
UNSEEDED = (2**32, 2**53)

Seeds = int | Sequence[int | None] | None


class LearningTask:
    """The reward is progress toward the goal, not a cost per step, so that failing early never saves any."""

    def __init__(self, episodes: Episodes, *, chunked: bool, max_episode_steps: int | None = None) -> None:
        if max_episode_steps is not None and max_episode_steps < 1:
            raise ValueError(f"max_episode_steps is {max_episode_steps}; expected at least 1, or None.")
        scene = episodes.scene
        check_actuated(scene)
        self.episodes, self._referee = episodes, episodes.referee
        self._limits = scene.control_limits
        self.window = with_automatic_settings(scene).controller.window
        self.step_seconds = self.window * scene.dt
        self._goal_codes = np.eye(len(self._referee.task.stages))
        self._held = episodes.states.copy()
        self.measurement = np.full_like(self._held, np.nan)
        self._distance = np.zeros(len(self._held))
        self._most_steps, self._steps = max_episode_steps or np.inf, np.zeros(len(self._held), dtype=int)
        self._rngs = [np.random.default_rng() for _ in self._held]
        self.started = False
        self.steps_taken = self._steps.copy()  # of the last window: fewer where the episode ended within it
        self.action_shape = (self.window, len(self._limits)) if chunked else (len(self._limits),)
        self.observation_size = self._held[0].size + len(scene.bodies) + len(self._goal_codes)

    def checked_mask(self, label: str, mask: Any) -> np.ndarray:
        count = len(self._held)
        mask = np.ones(count, dtype=bool) if mask is None else np.asarray(mask)
        if mask.dtype != bool or mask.shape != (count,):
            raise ValueError(f"{label} is {mask.dtype}, {mask.shape}; expected bool, ({count},).")
        return mask

    def reset(self, mask: np.ndarray, seeds: Seeds = None) -> None:
        """One seed n gives world i the seed n + i. A world with none draws it from the last that it had."""
        if seeds is None or isinstance(seeds, int | np.integer):
            seeds = [None if seeds is None else int(seeds) + world for world in range(len(mask))]
        if len(seeds) != len(mask):
            raise ValueError(f"Got {len(seeds)} seeds; expected one, or one for each of {len(mask)} worlds.")
        for world in np.flatnonzero(mask).tolist():
            if (seed := seeds[world]) is None:
                seed = int(self._rngs[world].integers(*UNSEEDED))
            else:
                self._rngs[world] = np.random.default_rng(seed)
            self.episodes.start(world, seed)
            self._held[world], self._steps[world] = self.episodes.scene.initial_state(), 0
        self.started = True

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rewards, terminated and truncated, for actions that are fractions of the controls' limits."""
        worlds = len(actions)
        controls = actions.reshape(worlds, -1, len(self._limits)) * self._limits
        reached_before = self._referee.reached.copy()
        window = self.episodes.advance(np.broadcast_to(controls, (worlds, self.window, len(self._limits))))
        verdict, outcome = window.verdict, self._referee.outcome
        distances = verdict.position_error + METRES_PER_RADIAN * verdict.angle_error
        progress = self._distance - distances[np.arange(worlds), verdict.steps - 1]
        self._steps += 1
        self.steps_taken = verdict.steps
        timed_out = outcome == TIME_LIMIT
        terminated = (outcome != RUNNING) & ~timed_out
        truncated = timed_out | (self._steps >= self._most_steps)
        failed = terminated & (outcome != REACHED)
        reached = self._referee.reached - reached_before
        return progress + GOAL_REWARD * reached + FAILURE_REWARD * failed, terminated, truncated

    def observe(self, worlds: np.ndarray | None = None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Each body's last measured state, whether it was seen this time, and the goal as a one-hot code.

        Given some `worlds`, only they are measured, and the others repeat their observation.
        """
        measurement = self.measurement
        measurement[slice(None) if worlds is None else worlds] = self.episodes.measure(worlds)
        measured = np.isfinite(measurement)
        self._held = np.where(measured, measurement, self._held)
        goals = self._goal_codes[self._referee.goal_index]
        position_error, angle_error, _ = self._referee.errors(self.episodes.states[:, None])
        self._distance = (position_error + METRES_PER_RADIAN * angle_error)[:, 0]
        infos = {
            "is_success": self._referee.succeeded,
            "outcome": self._referee.outcome.copy(),
            "goal_index": self._referee.goal_index,
            "goals_reached": self._referee.reached.copy(),
            "position_error": position_error[:, 0],
            "angle_error": angle_error[:, 0],
            "state": self.episodes.states.copy(),
            "true_parameters": self.episodes.true_parameters.copy(),
        }
        return np.hstack([self._held.reshape(len(measured), -1), measured[..., 0], goals]), infos

    @property
    def goals(self) -> list[Sequence[Goal]]:
        """Each world's current goal, or under `task.together`, several."""
        stages = self._referee.task.stages
        return [stages[index] for index in self._referee.goal_index.tolist()]
