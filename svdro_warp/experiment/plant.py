"""The world that is controlled: our engine, MuJoCo, or a robot."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from svdro_warp.scene import Scene

PLANTS = ("warp", "mujoco")


class Plant(Protocol):
    """Anything that takes controls and reports states."""

    name: str
    # False for a robot. Its states are measurements already, so no truth, noise, delay or event is added.
    simulated: bool

    def reset(self, scene: Scene, state: np.ndarray) -> np.ndarray:
        """Takes on the scene's parameters and the (bodies, 13) state; returns the state it is really in.

        Called at the start of a trial and after each event.
        """
        ...

    def advance(self, controls: np.ndarray) -> np.ndarray:
        """Holds each of (T, controls) for `scene.dt`; returns the (T, bodies, 13) states after each."""
        ...


class PlantBatch(Protocol):
    """Several plants that advance together: `Plant` with a leading axis of worlds."""

    simulated: bool

    def __len__(self) -> int: ...

    def reset(self, world: int, scene: Scene, state: np.ndarray) -> np.ndarray: ...

    def advance(self, controls: np.ndarray) -> np.ndarray: ...


class SeparatePlants:
    """A `PlantBatch` that steps its plants one after another."""

    def __init__(self, plants: Sequence[Plant]) -> None:
        self._plants = plants
        self.simulated = all(plant.simulated for plant in plants)

    def __len__(self) -> int:
        return len(self._plants)

    def reset(self, world: int, scene: Scene, state: np.ndarray) -> np.ndarray:
        return self._plants[world].reset(scene, state)

    def advance(self, controls: np.ndarray) -> np.ndarray:
        return np.array(
            [plant.advance(own) for plant, own in zip(self._plants, controls, strict=True)], float
        )


def make_plant(plant: str | Plant, device: str = "cpu") -> Plant:
    """A built-in plant by its name; a `Plant` is returned as it is."""
    if not isinstance(plant, str):
        return plant
    if plant == "warp":
        from svdro_warp.experiment.warp_plant import WarpPlant

        return WarpPlant(device)
    if plant == "mujoco":
        from svdro_warp.experiment.mujoco_plant import MujocoPlant

        return MujocoPlant()
    raise ValueError(f"Unknown plant {plant!r}. Choose from: {', '.join(PLANTS)}.")
