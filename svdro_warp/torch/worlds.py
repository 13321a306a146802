"""The plant of a `DifferentiableEnv`: each world's true parameters, and a window of all worlds in torch."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from svdro_warp.experiment.plants.warp import differs_beyond_parameters
from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import changeable
from svdro_warp.scene.format.sections import Goal
from svdro_warp.torch.engine import Engine
from svdro_warp.torch.interop import handle_of
from svdro_warp.torch.rollouts import cost_engine, roll

Goals = Sequence[Sequence[Goal]]  # of each world


class _Model:
    """A scene's physics, with the running cost of each goal that has been asked for."""

    def __init__(self, scene: Scene, device: str) -> None:
        self.sim = Simulator(scene, device)
        self._engines: list[tuple[Sequence[Goal], Engine]] = []

    def engine_for(self, goals: Sequence[Goal]) -> Engine:
        for known, engine in self._engines:
            if known == goals:
                return engine
        self._engines.append((goals, cost_engine(self.sim, goals, terminal=False)))
        return self._engines[-1][1]


class Worlds:
    """A `PlantBatch` whose `advance` reports the window that `roll` has just computed."""

    simulated = True

    def __init__(self, scene: Scene, count: int, device: str, dtype: torch.dtype) -> None:
        self._shared, self._dtype = _Model(scene, device), dtype
        self._device = torch.device(str(self._shared.sim.device))
        self._models = [self._shared] * count
        self._names = "\n".join(changeable(scene))
        self._parameters = np.tile(list(changeable(scene).values()), (count, 1))
        self._readings = np.empty(0)

    def __len__(self) -> int:
        return len(self._models)

    def tensor(self, values: np.ndarray) -> Tensor:
        """A copy on the device. Numbers take the worlds' precision."""
        return torch.tensor(values, dtype=None if values.dtype == bool else self._dtype, device=self._device)

    def reset(self, world: int, scene: Scene, state: np.ndarray) -> np.ndarray:
        self._parameters[world] = list(map(scene.parameters.get, self._names.split("\n")))
        is_apart = differs_beyond_parameters(scene, self._shared.sim.scene)
        self._models[world] = _Model(scene, str(self._device)) if is_apart else self._shared
        return state

    def advance(self, controls: np.ndarray) -> np.ndarray:
        return self._readings

    def roll(
        self, start: Tensor, controls: Tensor, goals: Goals, lost: np.ndarray
    ) -> tuple[Tensor, Tensor, np.ndarray]:
        """The (worlds, T + 1, bodies, 13) states, the costs, and which worlds are `lost` or have diverged."""
        path, costs = self._in_groups(start, controls, goals)
        states = path.numpy(force=True)
        sound = np.isfinite(states).all(axis=(1, 2, 3)) & np.isfinite(costs.numpy(force=True))
        # An orientation that overflows is normalised to zeros.
        lost = lost | ~(sound & states[:, -1, :, 3:7].any(axis=-1).all(axis=-1))
        self._readings = states[:, 1:].astype(float)
        if lost.any():
            # A backward pass through NaN gives NaN even from a gradient of zero, so the inputs are cut off.
            mask = self.tensor(lost)[:, None, None]
            start, controls = (torch.where(mask, tensor.detach(), tensor) for tensor in (start, controls))
            path, costs = self._in_groups(start, controls, goals)
            path = torch.where(mask[..., None], start.detach()[:, None], path)
            costs, self._readings[lost] = costs.masked_fill(mask[:, 0, 0], 0), np.nan
        return path, costs, lost

    def _in_groups(self, start: Tensor, controls: Tensor, goals: Goals) -> tuple[Tensor, Tensor]:
        """Worlds of one model and one goal run as one batch."""
        groups = defaultdict(list)
        for world, (model, own) in enumerate(zip(self._models, goals, strict=True)):
            groups[model, id(own)].append(world)
        inputs, results = (start, controls, self.tensor(self._parameters)), []
        for (model, _), worlds in groups.items():
            rows = inputs if len(groups) == 1 else [tensor[worlds] for tensor in inputs]
            results.append(roll(handle_of(model.engine_for(goals[worlds[0]])), self._names, *rows))
        if len(results) == 1:
            return results[0]
        order = np.argsort(np.concatenate(list(groups.values())))
        paths, costs = zip(*results, strict=True)
        return torch.cat(paths)[order], torch.cat(costs)[order]
