"""Recover a block's mass and floor friction from a trajectory that MuJoCo made.

The trajectory is cut into short windows, each simulated from its recorded start, so that
errors do not compound and the loss stays smooth.
"""

import argparse
from pathlib import Path

import numpy as np
import torch

import svdro_warp as sv
from svdro_warp.experiment.plants.mujoco import MujocoPlant
from svdro_warp.export import style
from svdro_warp.scene.edit import with_parameters
from svdro_warp.torch import rollout

GUESS = {"block.mass": 2.0, "floor.friction": 0.1}
WINDOWS, STEPS = 16, 25


def record(scene: sv.Scene) -> tuple[np.ndarray, np.ndarray]:
    """States and controls of 2 s in which the left pusher, held toward the block, shoves it in pulses."""
    plant = MujocoPlant()
    states, controls = [plant.reset(scene, scene.initial_state())], []
    for step in range(WINDOWS * STEPS):
        block, pusher = states[-1][:2]
        toward = block[:2] + np.array([0, -0.1]) - pusher[:2]
        strength = 4.0 + 3.5 * np.sin(10 * step * scene.dt)
        force = strength * toward / np.linalg.norm(toward) - 4.0 * pusher[7:9]
        controls.append([*force, 0, 0])
        states.append(plant.advance(np.array(controls[-1:]))[0])
    return np.array(states), np.array(controls)


def fit(scene: sv.Scene, states: np.ndarray, controls: np.ndarray, iterations: int) -> np.ndarray:
    """The (iterations, 2) estimates."""
    sim = sv.Simulator(scene)
    starts = torch.tensor(states[:-1:STEPS]).float()
    measured = torch.tensor(states[1:, :, 7:9]).float().view(WINDOWS, STEPS, -1, 2)
    forces = torch.tensor(controls).float().view(WINDOWS, STEPS, -1)
    logarithms = torch.tensor(list(GUESS.values())).log().requires_grad_()
    optimizer = torch.optim.Adam([logarithms], lr=0.15, betas=(0.8, 0.9))
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, iterations)
    history = []
    for _ in range(iterations):
        history.append(logarithms.exp().tolist())
        predicted = rollout(sim, starts, forces, dict(zip(GUESS, logarithms.exp(), strict=True)))
        # Velocity errors beyond 1 mm/s count linearly: the two engines differ most in impacts.
        loss = torch.nn.functional.smooth_l1_loss(predicted[:, 1:, :, 7:9], measured, beta=0.001)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    return np.array(history)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mass", type=float, default=0.8, help="the truth, in kg")
    parser.add_argument("--friction", type=float, default=0.3, help="the truth")
    parser.add_argument("--iterations", type=int, default=150)
    parser.add_argument("--plot", type=Path, default=Path("runs/recover_parameters.png"))
    arguments = parser.parse_args()

    scene, truth = sv.load_scene("pusht"), dict(zip(GUESS, (arguments.mass, arguments.friction), strict=True))
    history = fit(scene, *record(with_parameters(scene, truth)), arguments.iterations)
    with style.figure(arguments.plot, size=(8, 3.2)) as figure:
        for axes, (name, true), estimates in zip(
            figure.subplots(1, 2), truth.items(), history.T, strict=True
        ):
            print(f"{name}: {true:.3f} -> {estimates[-1]:.3f} ({estimates[-1] / true - 1:+.1%})")
            axes.plot(estimates, color=style.BLUE, label="estimate")
            axes.axhline(true, color=style.INK, linestyle="--", linewidth=1, label="MuJoCo's")
            axes.set(xlabel="iteration", title=style.parameter_label(name), ylim=(0, None))
        axes.legend()


if __name__ == "__main__":
    main()
