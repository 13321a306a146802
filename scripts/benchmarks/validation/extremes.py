"""Random states and parameters, from 1 g to 10 kg and with friction from 0.001 to 2."""

from typing import Any

import numpy as np

from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene
from svdro_warp.scene.edit import changeable, with_parameters

from .gradients import Inputs, taped_gradients
from .pairings import FREE_PAIRS
from .rigs import GRAVITY, SHAPES, coast, copies, energy, make_scene, random_orientations


def _two_on_ground(first: str, second: str) -> Scene:
    heights = {"first": (first, 0.12), "second": (second, 0.34)}
    bodies = {
        key: {"shape": SHAPES[kind], "mass": 1, "position": [0, 0, z]} for key, (kind, z) in heights.items()
    }
    return make_scene(bodies, ground={})


def _random_motion(scene: Scene, rng: np.random.Generator, count: int) -> np.ndarray:
    state = copies(scene, count)
    state[..., :2] = rng.uniform(-0.04, 0.04, (count, 2, 2))
    state[..., 3:7] = random_orientations(rng, count, 2)
    state[..., 7:] = rng.uniform(-1, 1, (count, 2, 6)) * [0.5, 0.5, 1, 10, 10, 10]
    return state


def _random_parameters(scene: Scene, rng: np.random.Generator, count: int | None) -> dict[str, Any]:
    ranges = {"mass": (0.001, 10), "friction": (0.001, 2)}
    kinds = {name: name.rpartition(".")[2] for name in changeable(scene)}
    draws = {
        n: np.exp(rng.uniform(*np.log(ranges[kind]), count)) for n, kind in kinds.items() if kind in ranges
    }
    return draws | {n: rng.uniform(-0.02, 0.02, count) for n, kind in kinds.items() if "com" in kind}


def count_non_finite(count: int = 10_000, steps: int = 10) -> tuple[int, int]:
    """How many rollouts have a state or gradient that is not finite, and how many ran.

    The bodies start anywhere, mostly deep inside each other or the ground.
    """
    rng, each, failures = np.random.default_rng(4), -(-count // len(FREE_PAIRS)), 0
    for pair in FREE_PAIRS:
        scene = _two_on_ground(*pair)
        state = _random_motion(scene, rng, each)
        state[..., 2] = rng.uniform(0, 0.2, (each, 2))
        inputs: Inputs = {"state": state, "controls": np.zeros((each, steps, 0))}
        states, gradients = taped_gradients(Simulator(scene), inputs | _random_parameters(scene, rng, each))
        numbers = np.hstack([x.reshape(each, -1) for x in (states, *gradients.values()) if x.size])
        failures += int((~np.isfinite(numbers)).any(axis=1).sum())
    return failures, each * len(FREE_PAIRS)


def energy_gains(count: int = 10_000) -> np.ndarray:
    """For bodies thrown onto each other and the ground: the most energy above the start's within 0.75 s.

    It is given as the height, in m, that it would lift both bodies by.
    """
    rng, gains = np.random.default_rng(5), []
    for pair in FREE_PAIRS:
        nominal = _two_on_ground(*pair)
        for _ in range(-(-count // (16 * len(FREE_PAIRS)))):
            scene = with_parameters(nominal, _random_parameters(nominal, rng, None))
            joules = energy(scene, coast(scene, 0.75, _random_motion(scene, rng, 16)))
            gains.append((joules.max(axis=1) - joules[:, 0]) / (GRAVITY * sum(b.mass for b in scene.bodies)))
    return np.concatenate(gains)
