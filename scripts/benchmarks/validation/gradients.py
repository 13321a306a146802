"""The tape's gradients against finite differences, and float32 against float64."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import changeable

from .strokes import random_strokes

Inputs = dict[str, np.ndarray]  # "state", "controls" and any named parameters, each with a row per rollout


def roll(sim: Simulator, inputs: dict[str, Any]) -> wp.array:
    params = {name: value for name, value in inputs.items() if "." in name}
    return sim.rollout(inputs["state"], inputs["controls"], params)


def with_all_parameters(scene: Scene, state: np.ndarray, controls: np.ndarray) -> Inputs:
    parameters = {name: np.full(len(controls), value) for name, value in changeable(scene).items()}
    return {"state": state, "controls": controls, **parameters}


def _loss_weights(shape: tuple[int, ...]) -> np.ndarray:
    """The loss of a rollout is a fixed random weighting of its last state."""
    weights = np.zeros(shape)
    weights[:, -1] = np.random.default_rng(2).normal(size=shape[2:])
    return weights


def taped_gradients(sim: Simulator, inputs: Inputs) -> tuple[np.ndarray, Inputs]:
    """The states, and the gradient of each rollout's loss by each input."""
    options = {"dtype": sim.dtype, "device": sim.device}
    arrays = {name: wp.array(value, requires_grad=True, **options) for name, value in inputs.items()}
    with wp.Tape() as tape:
        states = roll(sim, arrays)
    tape.backward(grads={states: wp.array(_loss_weights(states.shape), **options)})
    return states.numpy(), {name: array.grad.numpy().astype(float) for name, array in arrays.items()}


@dataclass(frozen=True)
class Slopes:
    """Each rollout's derivative along one random direction."""

    taped: np.ndarray
    numerical: np.ndarray

    @property
    def error(self) -> np.ndarray:
        """Relative, down to slopes that rounding hides from finite differences."""
        return np.abs(self.taped - self.numerical) / (np.abs(self.numerical) + 1e-3)


def slopes(scene: Scene, inputs: Inputs, step: float = 1e-7) -> dict[str, Slopes]:
    """For each input, the tape's slope and that of central differences, in float64."""
    sim, rng = Simulator(scene, dtype=wp.float64), np.random.default_rng(3)
    _, gradients = taped_gradients(sim, inputs)
    result = {}
    for name, value in inputs.items():
        relative = "." in name and ".com_" not in name
        direction = value if relative else rng.normal(size=value.shape)
        above, below = (roll(sim, inputs | {name: value + h * direction}).numpy() for h in (step, -step))
        numerical = (_loss_weights(above.shape) * (above - below)).sum(axis=(1, 2, 3)) / (2 * step)
        result[name] = Slopes((gradients[name] * direction).sum(axis=tuple(range(1, value.ndim))), numerical)
    return result


def single_precision_errors(name: str) -> dict[str, float]:
    """The median relative distance between float32 and float64 gradients, over 100 strokes of 75 steps."""
    scene, state, controls = random_strokes(name, 100)
    uncertain = {key: np.full(len(state), scene.parameters[key]) for key in scene.uncertain}
    inputs = {"state": state, "controls": controls, **uncertain}
    single, double = (taped_gradients(Simulator(scene, dtype=d), inputs)[1] for d in (wp.float32, wp.float64))

    def lengths(rows: np.ndarray) -> np.ndarray:
        return np.linalg.norm(rows.reshape(len(rows), -1), axis=1)

    return {
        key: float(np.median(lengths(single[key] - double[key]) / lengths(double[key]))) for key in inputs
    }
