"""Record a controller's successful episodes as (observation, action) pairs, for imitation learning.

python scripts/examples/record_demonstrations.py pusht --episodes 20 --out runs/demonstrations
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from svdro_warp.experiment.methods import make_controller
from svdro_warp.experiment.results.files import FORMAT, atomic_write, fresh_directory
from svdro_warp.gym import SceneEnv


def demonstrate(env: SceneEnv, seed: int) -> tuple[dict[str, np.ndarray], bool]:
    """One episode, and whether it succeeded. The controller sees the measurement and nothing else."""
    scene = env.scene
    observation, info = env.reset(seed=seed)
    controller = make_controller(scene, seed=seed)
    steps, ended = [], False
    while not ended:
        goal_index = info["goal_index"]
        action = (controller.plan(env.measurement) / scene.control_limits).astype(np.float32)
        steps.append((observation, action, info["position_error"]))
        observation, _, terminated, truncated, info = env.step(action)
        ended = terminated or truncated
        if scene.task and info["goal_index"] != goal_index:
            for goal in scene.task.stages[info["goal_index"]]:
                controller.set_goal(goal)
    observations, actions, errors = map(np.array, zip(*steps, strict=True))
    episode = {"observations": observations, "actions": actions, "position_errors": errors}
    return episode | {"seeds": np.full(len(steps), seed)}, info["is_success"]


def plot(episodes: list[dict[str, np.ndarray]], step_seconds: float, path: Path) -> None:
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    for episode in episodes:
        errors = episode["position_errors"]
        axes.plot(step_seconds * np.arange(len(errors)), 100 * errors, color="tab:blue", alpha=0.6)
    axes.set(xlabel="time (s)", ylabel="distance to the goal (cm)", title=f"{len(episodes)} demonstrations")
    axes.set_ylim(bottom=0)
    figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scene", nargs="?", default="pusht")
    parser.add_argument("--episodes", type=int, default=20)
    parser.add_argument("--out", type=Path, help="by default, a new folder under runs/")
    arguments = parser.parse_args()
    if arguments.out and (arguments.out / "demonstrations.npz").exists():
        parser.error(f"{arguments.out} holds demonstrations already. Choose another folder.")

    env = SceneEnv(arguments.scene, chunked=True)
    attempts = [demonstrate(env, seed) for seed in range(arguments.episodes)]
    episodes = [episode for episode, success in attempts if success]
    if not episodes:
        raise SystemExit("No episode succeeded, so there is nothing to imitate.")

    out = arguments.out or fresh_directory(Path("runs"), "demonstrations")
    arrays = {key: np.concatenate([episode[key] for episode in episodes]) for key in episodes[0]}
    with atomic_write(out / "demonstrations.npz") as temporary:
        np.savez(temporary, format=FORMAT, **arrays)
    plot(episodes, 1 / env.metadata["render_fps"], out / "demonstrations.png")
    print(f"{len(episodes)} of {len(attempts)} episodes succeeded: {len(arrays['actions'])} steps in {out}")


if __name__ == "__main__":
    main()
