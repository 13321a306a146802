"""The world that is controlled: our engine, MuJoCo, or a robot."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from svdro_warp.scene import Scene

PLANTS = ("warp", "mujoco")


class Plant(Protocol):
    """Anything that takes controls and reports states.

    Two attributes are optional, and are read after `advance`: `fault`, which is None or the outcome that ends
    the trial, and `joint_positions`, the (T, joints) of all simulated arms, or (1, joints) at the start.
    """

    name: str
    # False for a robot. Its states are measurements already, so no truth, noise, delay or event is added.
    simulated: bool

    def reset(self, scene: Scene, state: np.ndarray) -> np.ndarray:
        """Takes on the scene's parameters and the (bodies, 13) state; returns the state it is really in.

        Called at the start of a trial and after each event.
        """
        ...

    def advance(self, controls: np.ndarray) -> np.ndarray:
        """Holds each of (T, controls) for `scene.dt`; returns the (T, bodies, 13) states after each.

        A driven body's control is the velocity of its set point at the end of that step.
        """
        ...


class PlantBatch(Protocol):
    """Several plants that advance together: `Plant` with a leading axis of worlds, and `faults`."""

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

    @property
    def faults(self) -> list[str | None]:
        return [getattr(plant, "fault", None) for plant in self._plants]

    def reset(self, world: int, scene: Scene, state: np.ndarray) -> np.ndarray:
        return self._plants[world].reset(scene, state)

    def advance(self, controls: np.ndarray) -> np.ndarray:
        return np.array(
            [plant.advance(own) for plant, own in zip(self._plants, controls, strict=True)], float
        )


def make_plant(plant: str | Plant, device: str = "cpu", *, limit_commands: bool = False) -> Plant:
    """A built-in plant by its name; a `Plant` is returned as it is.

    Commands that break a `drive` limit are a fault, unless `limit_commands`: then they are limited to it.
    """
    if not isinstance(plant, str):
        return plant
    if plant == "warp":
        from svdro_warp.experiment.plants.warp import WarpPlant

        return WarpPlant(device, limit_commands=limit_commands)
    if plant == "mujoco":
        from svdro_warp.experiment.plants.mujoco import MujocoPlant

        return MujocoPlant(limit_commands=limit_commands)
    raise ValueError(f"Unknown plant {plant!r}. Choose from: {', '.join(PLANTS)}.")
