"""The environments, single and vectorised."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from svdro_warp.experiment.episodes import Episodes
from svdro_warp.experiment.plants.protocol import Plant, PlantBatch, SeparatePlants, make_plant
from svdro_warp.experiment.plants.warp import WarpPlants
from svdro_warp.gym.learning_task import LearningTask
from svdro_warp.physics.copying import Copyable
from svdro_warp.scene import Scene, load_scene
from svdro_warp.scene.extras import require

if TYPE_CHECKING:
    import gymnasium
else:
    gymnasium = require("gymnasium", extra="gym")

ENVIRONMENT_ID = "svdro_warp/Scene-v0"
# Episodes without a seed of their own draw one from here, well clear of the seeds that people type.
UNSEEDED = (2**32, 2**53)
RENDER_MODES = ["rgb_array"]


class SceneEnv(Copyable, gymnasium.Env):
    """One world. `reset(seed=n)` draws the truth, start and noise of the trial with seed n.

    chunked: an action is (window, controls), as `Controller.plan` returns, not one control held for a window.
    """

    metadata: dict[str, Any] = {"render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(
        self,
        scene: Scene | str | Path,
        *,
        plant: str | Plant = "warp",
        chunked: bool = False,
        device: str = "cpu",
        render_mode: str | None = None,
    ) -> None:
        self.scene = _loaded(scene)
        self.render_mode = _checked_mode(render_mode)
        plants = SeparatePlants([make_plant(plant, device, limit_commands=True)])
        self._task = LearningTask(Episodes(self.scene, plants), chunked=chunked)
        self.metadata = self.metadata | {"render_fps": 1 / self._task.step_seconds}
        self.observation_space, self.action_space = _spaces(self._task)
        self._running = False

    @property
    def measurement(self) -> np.ndarray:
        """The last (bodies, 13) measurement, NaN where not measured: what `Controller.plan` takes."""
        return self._task.measurement[0].copy()

    def reset(self, *, seed: int | None = None, options: Mapping | None = None) -> tuple[np.ndarray, dict]:
        super().reset(seed=seed)
        self._task.start(0, int(self.np_random.integers(*UNSEEDED)) if seed is None else seed)
        self._running = True
        observations, infos = self._task.observe()
        return observations[0], _first(infos)

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("No episode is running. Call `reset` first.")
        rewards, terminated, truncated = self._task.step(_checked(action, self.action_space.shape)[None])
        self._running = not (terminated[0] or truncated[0])
        observations, infos = self._task.observe()
        return observations[0], float(rewards[0]), bool(terminated[0]), bool(truncated[0]), _first(infos)

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, (height, width, 3) bytes that show the true state and the goal."""
        return self._task.frame(0) if self.render_mode else None


class SceneVectorEnv(Copyable, gymnasium.vector.VectorEnv):
    """`num_envs` worlds that one batched rollout steps. A world that has ended resets on the next step.

    `reset(seed=n)` gives world i the seed n + i, and from there it matches a `SceneEnv`.
    `reset(options={"reset_mask": mask})` resets only those worlds.
    """

    metadata: dict[str, Any] = SceneEnv.metadata | {
        "autoreset_mode": gymnasium.vector.AutoresetMode.NEXT_STEP
    }

    def __init__(
        self,
        scene: Scene | str | Path,
        num_envs: int,
        *,
        plant: str = "warp",
        chunked: bool = False,
        device: str = "cpu",
        render_mode: str | None = None,
    ) -> None:
        if num_envs < 1:
            raise ValueError(f"num_envs is {num_envs}; expected at least 1.")
        self.scene, self.num_envs = _loaded(scene), num_envs
        self.render_mode = _checked_mode(render_mode)
        plants: PlantBatch
        if plant == "warp":
            plants = WarpPlants(self.scene, num_envs, device, limit_commands=True)
        else:
            plants = SeparatePlants([make_plant(plant, device, limit_commands=True) for _ in range(num_envs)])
        self._task = LearningTask(Episodes(self.scene, plants), chunked=chunked)
        self.metadata = self.metadata | {"render_fps": 1 / self._task.step_seconds}
        self.single_observation_space, self.single_action_space = _spaces(self._task)
        self.observation_space = gymnasium.vector.utils.batch_space(self.single_observation_space, num_envs)
        self.action_space = gymnasium.vector.utils.batch_space(self.single_action_space, num_envs)
        self._rngs = [np.random.default_rng() for _ in range(num_envs)]
        self._ended: np.ndarray | None = None

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Mapping | None = None
    ) -> tuple[np.ndarray, dict]:
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + world for world in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise ValueError(
                f"Got {len(seed)} seeds; expected one, or one for each of {self.num_envs} worlds."
            )
        mask = self._checked_mask((options or {}).get("reset_mask"))
        for world in np.flatnonzero(mask).tolist():
            self._start(world, seed[world])
        self._ended = ~mask if self._ended is None else self._ended & ~mask
        return self._observe(mask)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict]:
        if self._ended is None:
            raise gymnasium.error.ResetNeeded("No episode is running. Call `reset` first.")
        rewards, terminated, truncated = self._task.step(_checked(actions, self.action_space.shape))
        # Worlds that had ended were stepped along with the rest, and that step is dropped.
        for world in np.flatnonzero(self._ended).tolist():
            self._start(world, None)
            rewards[world], terminated[world], truncated[world] = 0.0, False, False
        self._ended = terminated | truncated
        observations, infos = self._observe(np.ones(self.num_envs, dtype=bool))
        return observations, rewards, terminated, truncated, infos

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, a tuple of each world's frame."""
        return tuple(map(self._task.frame, range(self.num_envs))) if self.render_mode else None

    def _checked_mask(self, mask: Any) -> np.ndarray:
        mask = np.ones(self.num_envs, dtype=bool) if mask is None else np.asarray(mask)
        if mask.dtype != bool or mask.shape != (self.num_envs,):
            raise ValueError(f"reset_mask is {mask.dtype}, {mask.shape}; expected bool, ({self.num_envs},).")
        if self._ended is None and not mask.all():
            raise gymnasium.error.ResetNeeded("The first `reset` must start every world. Drop `reset_mask`.")
        return mask

    def _start(self, world: int, seed: int | None) -> None:
        if seed is not None:
            self._rngs[world] = np.random.default_rng(seed)
        self._task.start(world, int(self._rngs[world].integers(*UNSEEDED)) if seed is None else seed)

    def _observe(self, mask: np.ndarray) -> tuple[np.ndarray, dict]:
        observations, infos = self._task.observe(np.flatnonzero(mask))
        return observations, infos | {f"_{key}": mask.copy() for key in infos}


def _loaded(scene: Scene | str | Path) -> Scene:
    return scene if isinstance(scene, Scene) else load_scene(scene)


def _checked_mode(render_mode: str | None) -> str | None:
    if render_mode not in (None, *RENDER_MODES):
        raise ValueError(f"render_mode is {render_mode!r}; expected 'rgb_array' or None.")
    return render_mode


def _spaces(task: LearningTask) -> tuple[Any, Any]:
    largest = np.finfo(np.float32).max
    box = gymnasium.spaces.Box
    return box(-largest, largest, (task.observation_size,), np.float32), box(
        -1, 1, task.action_shape, np.float32
    )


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
