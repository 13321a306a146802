"""Rollouts, gradients, torch and closed loops on a device, against the same on the CPU."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import warp as wp
from validation.gradients import Inputs, roll, taped_gradients, with_all_parameters
from validation.rigs import copies
from validation.strokes import random_strokes

from svdro_warp.experiment.results.record import Summary
from svdro_warp.experiment.trial import summarise_trial
from svdro_warp.physics import Simulator
from svdro_warp.scene import Scene, load_scene

MESHES, JOINTS = "arm_letters", "cartpole"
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


def _thrown_letters(count: int, steps: int) -> tuple[Scene, np.ndarray, np.ndarray]:
    """Four bodies of convex meshes slide and spin into each other, while the finger moves."""
    scene, rng = load_scene(MESHES), np.random.default_rng(0)
    state = copies(scene, count)
    state[:, 1:, 8] = -np.sign(state[:, 1:, 1]) * rng.uniform(0.5, 1.2, (count, 4))
    state[:, 1:, 12] = rng.uniform(-3, 3, (count, 4))
    return scene, state, rng.uniform(-0.1, 0.1, (count, 1, 3)).repeat(steps, axis=1)


def strokes(name: str, count: int, steps: int) -> tuple[Scene, Inputs]:
    scene, state, controls = _thrown_letters(count, steps) if name == MESHES else random_strokes(name, count)
    return scene, with_all_parameters(scene, state, controls[:, :steps])


def _relative(found: np.ndarray, cpu: np.ndarray) -> float:
    return (np.abs(found - cpu) / (np.abs(cpu) + 0.01)).max()


def open_loop_checks(name: str, device: str) -> Iterator[Check]:
    """Double precision shows a wrong computation. In single, rounding can move a contact by a step."""
    scene, inputs = strokes(name, _ROLLOUTS, _STEPS)
    (cpu_states, cpu_slopes), (states, slopes) = (
        taped_gradients(Simulator(scene, where, wp.float64), inputs) for where in ("cpu", device)
    )
    yield Check(f"`{name}`, float64 states: largest difference", np.abs(states - cpu_states).max(), 1e-7)
    relative = [_relative(slopes[key], cpu) for key, cpu in cpu_slopes.items()]
    yield Check(f"`{name}`, float64 gradients: largest relative difference", np.max(relative), 1e-3)
    cpu_ends, ends = (
        roll(Simulator(scene, where), inputs).numpy()[:, -1, :, :3] for where in ("cpu", device)
    )
    apart = np.abs(ends - cpu_ends).max(axis=(1, 2))
    yield Check(f"`{name}`, float32 final positions: 90th percentile (m)", np.percentile(apart, 90), 1e-4)


def torch_checks(device: str) -> Iterator[Check]:
    """The environment through a reset, and a risk of its costs. On a GPU, it has a stream of its own."""
    try:
        import torch
    except ModuleNotFoundError:
        print("TORCH WAS NOT CHECKED: it is not installed.")
        return
    if device != "cpu" and not torch.cuda.is_available():
        print("TORCH WAS NOT CHECKED: this build of it cannot use the GPU.")
        return
    from svdro_warp.control.risks import Gap
    from svdro_warp.torch import DifferentiableEnv, robust_objective

    def slopes_on(where: str) -> np.ndarray:
        env = DifferentiableEnv("tray_cup", _ROLLOUTS, device=where, dtype=torch.float64, max_episode_steps=2)
        with nullcontext() if where == "cpu" else torch.cuda.stream(torch.cuda.Stream(where)):
            env.reset(seed=0)
            pushes = np.random.default_rng(0).uniform(-0.5, 0.5, (3, _ROLLOUTS, *env.action_shape))
            actions, risk = torch.tensor(pushes, device=where, requires_grad=True), Gap(0.5)
            steps = [env.step(action) for action in actions]
            sum(robust_objective(step.costs, risk) + step.observations.sum() for step in steps).backward()
            return actions.grad.numpy(force=True)

    cpu = slopes_on("cpu")
    yield Check(
        "torch, float64 gradients: largest relative difference", _relative(slopes_on(device), cpu), 1e-3
    )


def closed_loops(name: str, device: str) -> tuple[Summary, Summary]:
    """On the CPU, and on the device. Their paths part at the first close choice between two candidates."""
    scene = load_scene(name)
    return summarise_trial(scene, device="cpu"), summarise_trial(scene, device=device)


def closed_loop_check(cpu: Summary, other: Summary) -> Check:
    name = f"`{cpu.scene}`, closed loop: trials that fail (CPU: {cpu.outcome}; device: {other.outcome})"
    return Check(name, 2 - cpu.success - other.success, 0)
