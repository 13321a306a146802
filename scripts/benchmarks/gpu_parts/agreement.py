"""Rollouts, gradients and closed loops on a device, against the same on the CPU."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import warp as wp
from validation.gradients import Inputs, roll, taped_gradients, with_all_parameters
from validation.strokes import random_strokes

from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.trial import summarise_trial
from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene, load_scene

_ROLLOUTS = 70  # two full warps of threads, and part of a third
_STEPS = 30


@dataclass(frozen=True)
class Check:
    name: str
    difference: float
    limit: float

    @property
    def passed(self) -> bool:
        return bool(self.difference <= self.limit)  # NaN fails


def strokes(name: str, count: int, steps: int) -> tuple[Scene, Inputs]:
    scene, state, controls = random_strokes(name, count)
    return scene, with_all_parameters(scene, state, controls[:, :steps])


def open_loop_checks(name: str, device: str) -> Iterator[Check]:
    """Double precision shows a wrong computation. In single, rounding can move a contact by a step."""
    scene, inputs = strokes(name, _ROLLOUTS, _STEPS)
    (cpu_states, cpu_slopes), (states, slopes) = (
        taped_gradients(Simulator(scene, where, wp.float64), inputs) for where in ("cpu", device)
    )
    yield Check(f"`{name}`, float64 states: largest difference", np.abs(states - cpu_states).max(), 1e-7)
    relative = [(np.abs(slopes[key] - cpu) / (np.abs(cpu) + 0.01)).max() for key, cpu in cpu_slopes.items()]
    yield Check(f"`{name}`, float64 gradients: largest relative difference", np.max(relative), 1e-3)
    cpu_ends, ends = (
        roll(Simulator(scene, where), inputs).numpy()[:, -1, :, :3] for where in ("cpu", device)
    )
    apart = np.abs(ends - cpu_ends).max(axis=(1, 2))
    yield Check(f"`{name}`, float32 final positions: 90th percentile (m)", np.percentile(apart, 90), 1e-4)


def closed_loops(name: str, device: str) -> tuple[Summary, Summary]:
    """On the CPU, and on the device. Their paths part at the first close choice between two candidates."""
    scene = load_scene(name)
    return summarise_trial(scene, device="cpu"), summarise_trial(scene, device=device)


def closed_loop_check(cpu: Summary, other: Summary) -> Check:
    name = f"`{cpu.scene}`, closed loop: goals that the CPU reached and the device did not"
    return Check(name, max(cpu.goals_reached - other.goals_reached, 0), 0)
