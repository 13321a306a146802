"""Optimise a push by gradient descent through the simulator, on the scene's own cost.

Contact makes the cost bumpy, so several random plans descend side by side and the best is kept.
"""

import argparse
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from scipy.spatial.transform import Rotation

import svdro_warp as sv
from svdro_warp.export import style
from svdro_warp.scene.geometry import tessellate
from svdro_warp.torch import SceneCost

PLANS, KNOTS, STEPS = 16, 12, 300


def optimise(scene: sv.Scene, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    """The (iterations, PLANS) costs, and the states of the best plan that was seen."""
    cost, limits = SceneCost(sv.Simulator(scene)), torch.tensor(scene.control_limits).float()
    torch.manual_seed(0)
    knots = (0.05 * torch.randn(PLANS, len(limits), KNOTS)).requires_grad_()
    optimizer = torch.optim.Adam([knots], lr=0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, iterations)
    history, lowest = [], np.inf
    for _ in range(iterations):
        spline = torch.nn.functional.interpolate(knots, STEPS, mode="linear", align_corners=True)
        states, costs = cost(scene.initial_state(), limits * spline.tanh().transpose(1, 2))
        optimizer.zero_grad()
        costs.sum().backward()
        # An impact can make one gradient huge, so each plan keeps only its direction.
        knots.grad /= knots.grad.norm(dim=(1, 2), keepdim=True) + 1e-12
        optimizer.step()
        schedule.step()
        history.append(costs.tolist())
        if min(history[-1]) < lowest:
            lowest, best = min(history[-1]), states[costs.argmin()].detach().numpy()
    return np.array(history), best


def draw_block(axes: Axes, scene: sv.Scene, position: np.ndarray, turn: Rotation, **look: object) -> None:
    for vertices, _ in map(tessellate, scene.bodies[0].shapes):
        (left, near, _), (right, far, _) = vertices.min(axis=0), vertices.max(axis=0)
        corners = turn.apply([[left, near, 0], [right, near, 0], [right, far, 0], [left, far, 0]])
        axes.fill(*(corners[:, :2] + position[:2]).T, **look)


def plot(scene: sv.Scene, history: np.ndarray, states: np.ndarray, path: Path) -> None:
    goal = scene.task.goals[0]
    with style.figure(path, size=(9, 4)) as figure:
        descent, table = figure.subplots(1, 2)
        descent.plot(history, color=style.BLUE, linewidth=0.6, alpha=0.6)
        descent.set(
            xlabel="iteration", ylabel="cost", title=f"{PLANS} plans", ylim=(0, 1.3 * history[0].max())
        )
        for pose, color in ((states[0, 0], style.FAINT), (states[-1, 0], "#b9d0ec")):
            draw_block(table, scene, pose, Rotation.from_quat(pose[3:7]), color=color)
        turn = Rotation.from_euler("z", goal.yaw)
        draw_block(table, scene, np.array(goal.position), turn, fill=False, color=style.GREEN, linestyle="--")
        for body, color in enumerate((style.BLUE, style.ORANGE, style.PURPLE)):
            table.plot(*states[:, body, :2].T, color=color, label=scene.body_names[body])
        table.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", title="The best, and the goal (dashed)")
        table.legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=300)
    parser.add_argument("--plot", type=Path, default=Path("runs/optimise_push.png"))
    arguments = parser.parse_args()

    scene = sv.load_scene("pusht")
    history, states = optimise(scene, arguments.iterations)
    goal, final = scene.task.goals[0], states[-1, 0]
    distance = np.linalg.norm(final[:2] - goal.position)
    angle = (Rotation.from_quat(final[3:7]) * Rotation.from_euler("z", -goal.yaw)).magnitude()
    print(f"cost: {history[0].min():.3f} -> {history.min():.3f}")
    print(f"The block ends {100 * distance:.1f} cm and {angle:.3f} rad from its goal.")
    plot(scene, history, states, arguments.plot)


if __name__ == "__main__":
    main()
