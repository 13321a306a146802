"""The environments, single and vectorised."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from svdro_warp.experiment.episodes import Episodes
from svdro_warp.experiment.learning import UNSEEDED, LearningTask, Seeds
from svdro_warp.experiment.plants.protocol import Plant, PlantBatch, SeparatePlants, make_plant
from svdro_warp.experiment.plants.warp import WarpPlants
from svdro_warp.gym.frames import Camera
from svdro_warp.physics.copying import Copyable
from svdro_warp.scene import Scene, load_scene
from svdro_warp.scene.extras import require

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = require("gymnasium", extra="gym")

ENVIRONMENT_ID = "svdro_warp/Scene-v0"
AutoresetMode = gymnasium.vector.AutoresetMode


class _Environment(Copyable):
    """What one world and many have in common. Its spaces are those of one."""

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"]}  # noqa: RUF012

    def _set_up(
        self, scene: Any, count: int, plant: Any, device: str, render_mode: str | None, **options: Any
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise ValueError(f"render_mode is {render_mode!r}; expected 'rgb_array' or None.")
        self.scene, self.render_mode = scene if isinstance(scene, Scene) else load_scene(scene), render_mode
        if plant == "warp":
            plants: PlantBatch = WarpPlants(self.scene, count, device, limit_commands=True)
        else:
            plants = SeparatePlants([make_plant(plant, device, limit_commands=True) for _ in range(count)])
        self._task = task = LearningTask(Episodes(self.scene, plants), **options)
        self.metadata = self.metadata | {"render_fps": 1 / task.step_seconds}
        largest = np.finfo(np.float32).max
        self.observation_space: Any = gymnasium.spaces.Box(-largest, largest, (task.observation_size,))
        self.action_space: Any = gymnasium.spaces.Box(-1, 1, task.action_shape)

    def _observe(self, worlds: np.ndarray | None = None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        observations, infos = self._task.observe(worlds)
        return observations.astype(np.float32), infos

    def _frames(self) -> tuple[np.ndarray, ...]:
        return tuple(map(self._camera.frame, self._task.episodes.states, self._task.goals))

    @cached_property
    def _camera(self) -> Camera:
        return Camera(self.scene)


class SceneEnv(_Environment, gymnasium.Env):
    """One world. `reset(seed=n)` draws the truth, start and noise of the trial with seed n.

    chunked: an action is (window, controls), as `Controller.plan` returns, not one control held for a window.
    """

    def __init__(
        self,
        scene: Scene | str | Path,
        *,
        plant: str | Plant = "warp",
        chunked: bool = False,
        device: str = "cpu",
        render_mode: str | None = None,
    ) -> None:
        self._set_up(scene, 1, plant, device, render_mode, chunked=chunked)
        self._running = False

    @property
    def measurement(self) -> np.ndarray:
        """The last (bodies, 13) measurement, NaN where not measured: what `Controller.plan` takes."""
        return self._task.measurement[0].copy()

    def reset(self, *, seed: int | None = None, options: Mapping | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self._task.reset(np.array([True]), int(self.np_random.integers(*UNSEEDED)) if seed is None else seed)
        self._running = True
        observations, infos = self._observe()
        return observations[0], _first(infos)

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("No episode is running. Call `reset` first.")
        rewards, terminated, truncated = self._task.step(_checked(action, self.action_space.shape)[None])
        self._running = not (terminated[0] or truncated[0])
        observations, infos = self._observe()
        return observations[0], float(rewards[0]), bool(terminated[0]), bool(truncated[0]), _first(infos)

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, (height, width, 3) bytes that show the true state and the goal."""
        return self._frames()[0] if self.render_mode else None


class SceneVectorEnv(_Environment, gymnasium.vector.VectorEnv):
    """`num_envs` worlds that one batched rollout steps. A world that has ended resets by `autoreset_mode`.

    `reset(seed=n)` gives world i the seed n + i, and from there it matches a `SceneEnv`.
    `reset(options={"reset_mask": mask})` resets only those worlds.
    """

    metadata: dict[str, Any] = SceneEnv.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        scene: Scene | str | Path,
        num_envs: int,
        *,
        plant: str = "warp",
        chunked: bool = False,
        device: str = "cpu",
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: Any = AutoresetMode.NEXT_STEP,
    ) -> None:
        modes = [mode.value for mode in AutoresetMode]
        if getattr(autoreset_mode, "value", autoreset_mode) not in modes:
            raise ValueError(f"autoreset_mode is {autoreset_mode!r}; expected one of: {', '.join(modes)}.")
        if num_envs < 1:
            raise ValueError(f"num_envs is {num_envs}; expected at least 1.")
        self._set_up(
            scene, num_envs, plant, device, render_mode, chunked=chunked, max_episode_steps=max_episode_steps
        )
        self.num_envs = num_envs
        self._mode = self.metadata["autoreset_mode"] = AutoresetMode(autoreset_mode)
        self.single_observation_space, self.single_action_space = self.observation_space, self.action_space
        self.observation_space = gymnasium.vector.utils.batch_space(self.single_observation_space, num_envs)
        self.action_space = gymnasium.vector.utils.batch_space(self.single_action_space, num_envs)
        self._ended = np.zeros(num_envs, dtype=bool)

    def reset(self, *, seed: Seeds = None, options: Mapping | None = None) -> tuple[np.ndarray, dict]:
        mask = self._task.checked_mask("reset_mask", (options or {}).get("reset_mask"))
        if not self._task.started and not mask.all():
            raise gymnasium.error.ResetNeeded("The first `reset` must start every world. Drop `reset_mask`.")
        self._task.reset(mask, seed)
        self._ended &= ~mask
        observations, infos = self._observe(np.flatnonzero(mask))
        return observations, _masked(infos, mask)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict]:
        ended = self._ended
        if not self._task.started or (self._mode is AutoresetMode.DISABLED and ended.any()):
            raise gymnasium.error.ResetNeeded("A world has no episode running. Call `reset` first.")
        rewards, terminated, truncated = self._task.step(_checked(actions, self.action_space.shape))
        # Worlds that had ended were stepped along with the rest, and that step is dropped.
        self._task.reset(ended)
        rewards[ended], terminated[ended], truncated[ended] = 0.0, False, False
        ended = self._ended = terminated | truncated
        observations, infos = self._observe()
        final = {}
        if self._mode is AutoresetMode.SAME_STEP and ended.any():
            last = np.full(self.num_envs, None)
            for world in np.flatnonzero(ended):
                last[world] = observations[world]
            final = _masked({"final_obs": last, "final_info": _masked(infos, ended)}, ended)
            self._task.reset(ended)
            observations, infos = self._observe(np.flatnonzero(ended))
            self._ended = np.zeros_like(ended)
        return observations, rewards, terminated, truncated, _masked(infos, np.ones_like(ended)) | final

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, a tuple of each world's frame."""
        return self._frames() if self.render_mode else None


def _masked(infos: dict[str, Any], mask: np.ndarray) -> dict[str, Any]:
    return infos | {f"_{key}": mask.copy() for key in infos}


def _checked(action: np.ndarray, shape: tuple[int, ...] | None) -> np.ndarray:
    action = np.asarray(action, dtype=float)
    if action.shape != shape:
        raise ValueError(f"The action has shape {action.shape}; expected {shape}.")
    if not np.isfinite(action).all():
        raise ValueError("The action holds NaN or infinity; expected numbers from -1 to 1.")
    return action


def _first(infos: dict[str, np.ndarray]) -> dict[str, Any]:
    return {key: values[0] if values.ndim > 1 else values.tolist()[0] for key, values in infos.items()}


gymnasium.register(ENVIRONMENT_ID, f"{__name__}:SceneEnv", vector_entry_point=f"{__name__}:SceneVectorEnv")
