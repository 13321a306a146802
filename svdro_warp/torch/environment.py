"""A batch of episodes that gradients pass through. The values, starts and rules are Gymnasium's."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from svdro_warp.experiment.episodes import Episodes
from svdro_warp.experiment.learning import LearningTask, Seeds
from svdro_warp.physics.copying import Copyable
from svdro_warp.scene import Scene, load_scene
from svdro_warp.scene.format.sections import Goal
from svdro_warp.scene.geometry.rotations import conjugate, product_matrix
from svdro_warp.torch.interop import DTYPES
from svdro_warp.torch.smoothing import smoothed
from svdro_warp.torch.worlds import Worlds, in_rows


class Step(NamedTuple):
    """The first five are differentiable. All but `observations` are from before any world was reset."""

    observations: Tensor  # (worlds, observation_size), on which the next actions are chosen
    costs: Tensor  # (worlds,): the scene's running cost over the step, for each world's goal
    final_observations: Tensor  # for a critic, where an episode was truncated
    states: Tensor  # (worlds, bodies, 13): the truth
    contacts: Tensor | None  # (worlds, bodies, 6), if asked for: the mean wrench of each body's contacts
    terminated: Tensor  # (worlds,) bool: the last goal was reached, a failure was met, or it diverged
    truncated: Tensor
    diverged: Tensor  # its cost is zero, and nothing of this step has a gradient
    info: dict[str, np.ndarray]  # that of Gymnasium, and its `reward`


class DifferentiableEnv(Copyable):
    """`num_envs` worlds of a scene with a task. One that ends is reset within the same `step`."""

    def __init__(
        self,
        scene: Scene | str | Path,
        num_envs: int,
        *,
        chunked: bool = False,
        contacts: bool = False,
        device: str = "cpu",
        dtype: torch.dtype = torch.float32,
        max_episode_steps: int | None = None,
    ) -> None:
        if dtype not in DTYPES:
            raise TypeError(f"dtype: expected torch.float32 or torch.float64; got {dtype}.")
        if num_envs < 1:
            raise ValueError(f"num_envs is {num_envs}; expected at least 1.")
        self.scene = scene = scene if isinstance(scene, Scene) else load_scene(scene)
        self._worlds = Worlds(scene, num_envs, str(device), dtype, contacts)
        self._tensor = self._worlds.tensor
        self._episodes = Episodes(scene, self._worlds)
        self._task = LearningTask(self._episodes, chunked=chunked, max_episode_steps=max_episode_steps)
        self.num_envs, self.observation_size = num_envs, self._task.observation_size
        self.action_shape = self._task.action_shape
        self._limits, self._schedule = self._tensor(scene.control_limits), self._episodes.schedule
        self.states = self._tensor(self._episodes.states)
        self._queued = self._tensor(self._episodes.queued)  # controls that the delay still holds back
        self._earlier = self.states[:, None]  # the steps before `states`, which a late frame shows
        self._seen = torch.zeros_like(self.states)  # zeros that carry the gradient of the last measurements

    @property
    def goals(self) -> list[Sequence[Goal]]:
        """Each world's current goal, or under `task.together`, several."""
        return self._task.goals

    def reset(self, mask: Any = None, *, seed: Seeds = None) -> Tensor:
        """Restarts the worlds of a boolean `mask`, or all, and returns every world's observation.

        `seed=n` gives world i the truth, start and noise of the trial with seed n + i.
        """
        mask = self._task.checked_mask("mask", mask.cpu() if isinstance(mask, Tensor) else mask)
        if not self._task.started and not mask.all():
            raise RuntimeError("The first `reset` must start every world. Drop `mask`.")
        if mask.all():
            self._cut_graph()
        self._task.reset(mask, seed)
        fresh = self._tensor(mask)[:, None, None]
        self.states = torch.where(fresh, self._tensor(self._episodes.states), self.states)
        self._queued, self._seen = self._queued.masked_fill(fresh, 0), self._seen.masked_fill(fresh, 0)
        return self._observe(np.flatnonzero(mask))[0]

    def smooth(self, *, creep_speed: float = 0.0, reach: float = 0.0) -> None:
        """Give later steps the gradients of the `smoothed` scene. Their values stay the true law's."""
        smoothing = {"creep_speed": creep_speed, "reach": reach}
        smoothed(self.scene, **smoothing)  # refuses bad values now
        self._worlds.smoothing = smoothing if creep_speed or reach else {}

    def step(
        self, actions: Tensor, *, params: Mapping[str, Tensor] | None = None, wrenches: Tensor | None = None
    ) -> Step:
        """Runs one window. Actions are fractions of the controls' limits; a world whose is NaN diverges.

        For this step, each (worlds,) tensor of `params` replaces what was drawn, and (worlds, bodies, 6)
        `wrenches` act from outside.
        """
        if not self._task.started:
            raise RuntimeError("No episode is running. Call `reset` first.")
        params, window = dict(params or {}), self._task.window
        self._check("actions", actions, self.action_shape)
        for name, column in params.items():
            self._check(f"params[{name!r}]", column, ())
        values = actions.numpy(force=True).reshape(self.num_envs, -1)
        lost = ~np.isfinite(values).all(axis=1)
        if wrenches is not None:
            self._check("wrenches", wrenches, (len(self.scene.bodies), 6))
            lost |= ~np.isfinite(wrenches.numpy(force=True)).all(axis=(1, 2))
            wrenches = in_rows(self._tensor(lost), 0, wrenches)[:, None].expand(-1, window, -1, -1)
        controls = actions.reshape(self.num_envs, -1, len(self._limits)).clamp(-1, 1) * self._limits
        controls = in_rows(self._tensor(lost), 0, controls) if lost.any() else controls
        controls, queued = controls.expand(-1, window, -1), self._queued
        if queued.numel():
            controls, queued = torch.cat([queued, controls], dim=1).split([window, queued.shape[1]], dim=1)
        outputs, lost = self._worlds.roll(self.states, controls, wrenches, params, self.goals, lost)
        (path, costs, contacts), self._queued = outputs, queued
        rewards, terminated, truncated = self._task.step(np.nan_to_num(values))
        self._follow(path)
        final_observations, info = self._observe()
        for index, name in enumerate(self.scene.uncertain):
            if name in params:
                info["true_parameters"][:, index] = params[name].numpy(force=True)
        contacts = None if contacts is None else contacts.mean(dim=1)
        states, ended = self.states, terminated | truncated
        observations = self.reset(ended) if ended.any() else final_observations
        flags = self._tensor(terminated), self._tensor(truncated), self._tensor(lost)
        info["reward"] = rewards
        return Step(observations, costs, final_observations, states, contacts, *flags, info)

    def detach(self) -> Tensor:
        """Cuts the graph, as is needed after each backward pass, and returns the current observations."""
        self._cut_graph()
        return self._observe(np.arange(0))[0]

    def _cut_graph(self) -> None:
        self.states, self._queued, self._earlier, self._seen = (
            tensor.detach() for tensor in (self.states, self._queued, self._earlier, self._seen)
        )

    def _check(self, label: str, value: Any, row: tuple[int, ...]) -> None:
        like, shape = self._limits, (self.num_envs, *row)
        if not isinstance(value, Tensor) or (value.dtype, value.device) != (like.dtype, like.device):
            got = f"{value.dtype} on {value.device}" if isinstance(value, Tensor) else type(value).__name__
            raise TypeError(f"{label}: expected a tensor of {like.dtype} on {like.device}; got {got}.")
        if value.shape != shape:
            raise ValueError(f"{label}: expected shape {shape}; got {tuple(value.shape)}.")

    def _follow(self, path: Tensor) -> None:
        """An episode may have ended within the window, and an event may have moved a body at its end."""
        steps = self._task.steps_taken
        ends = path[:, -1] if (steps == self._task.window).all() else path[np.arange(self.num_envs), steps]
        moved = (ends.numpy(force=True) != self._episodes.states).any(axis=-1, keepdims=True)
        if moved.any():
            ends = torch.where(self._tensor(moved), self._tensor(self._episodes.states), ends)
        self.states = ends
        if not self._schedule.is_immediate:
            kept = self._earlier[:, -self._schedule.longest_latency - 1 :]
            self._earlier = torch.cat([kept, path[:, :-1]], dim=1)

    def _observe(self, worlds: np.ndarray | None = None) -> tuple[Tensor, dict[str, np.ndarray]]:
        """Gymnasium's observations, with the gradient of the states that were measured."""
        values, info = self._task.observe(worlds)
        shown, measurement = self.states, self._task.measurement
        if not self._schedule.is_immediate:
            past = torch.cat([self._earlier, shown[:, None]], dim=1)
            world, body = np.indices(shown.shape[:2])
            shown = past[world, np.maximum(-1 - self._episodes.frame_ages, -past.shape[1]), body]
        measured = np.isfinite(measurement)
        # Noise is added to each number, but multiplies a quaternion.
        inverse = conjugate(shown.numpy(force=True)[..., None, 3:7])
        noise = (inverse @ product_matrix(np.where(measured, measurement, 0)[..., 3:7]))[..., 0, :]
        position, orientation, velocities = (shown - shown.detach()).split([3, 4, 6], dim=-1)
        orientation = (orientation[..., None] * self._tensor(product_matrix(noise))).sum(dim=-2)
        seen = torch.cat([position, orientation, velocities], dim=-1)
        self._seen = seen if measured.all() else torch.where(self._tensor(measured), seen, self._seen)
        slopes = torch.nn.functional.pad(self._seen.flatten(1), (0, values.shape[1] - measurement[0].size))
        return self._tensor(values) + slopes, info
