"""A policy for Gymnasium-Robotics' FetchPush and FetchSlide. It needs `pip install gymnasium-robotics`.

The policy knows the environments only through fetch_push.yaml, fetch_slide.yaml and the constants below,
and never calls their simulator. In FetchSlide, the controller brings the gripper round, and `blow` strikes.

    python scripts/examples/fetch.py FetchSlide-v4 --episodes 100 --first-seed 3400
"""

import argparse
import enum
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import svdro_warp as sv

PERIOD = 0.04  # s between actions
STRIDE = 0.035  # m that a full action moves the gripper in a period
FEEDBACK = 0.3  # of the gripper's lag is made up in a period
TABLE = np.array([0.0, 0.0, 0.4])  # its top is the scenes' ground
LEVEL, TOP = 0.02, 0.042  # the gripper's height as it strikes, and the least at which it clears the puck
PUCK, FINGERS = 0.025, np.array([0.014, 0.016])  # the puck's radius, and half the size of the shut fingers
# A blow is two equal actions, from a gap at which the puck is met at the peak of the gripper's speed. It also
# lifts, which steadies the puck and sends it a tenth farther.
RUN_UP, LIFT = 0.012, 0.35  # at full strength
# These were fitted to the observations of 500 blows. For each heading of a full blow: the bearing and the
# distance at which the puck stops. The distance goes with a power of the blow's strength.
HEADINGS = np.radians([0, 12, 24, 30, 36, 45, 54, 60, 66, 78, 90, 114])
BEARINGS = np.radians([0, 12.2, 18.5, 28.9, 39.7, 45.3, 47.8, 54.7, 70.7, 82.6, 89.0, 108.2])
RANGES = np.array([0.729, 0.755, 0.799, 0.959, 1.291, 1.841, 1.386, 1.077, 0.806, 0.732, 0.720, 0.773])
POWER = 1.775
NEAR = 0.025  # m from a blow's start, within which the gripper goes straight there


def blow(way: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The action that sends the puck this way, and the gripper's place before it, from the puck's.

    An action is a pulse through a soft wrist, which no `drive` describes, and it decides the puck's speed.
    """
    bearing = np.arctan2(way[1], way[0])
    heading = np.interp(abs(bearing), BEARINGS, HEADINGS)
    strength = min(np.linalg.norm(way) / np.interp(heading, HEADINGS, RANGES), 1) ** (1 / POWER)
    along = np.array([np.cos(heading), np.copysign(np.sin(heading), bearing)])
    action, line = strength * along / np.abs(along).max(), np.outer(np.linspace(0.03, 0.06, 301), along)
    touch = line[np.argmax(np.linalg.norm((np.abs(line) - FINGERS).clip(0), axis=1) >= PUCK)]
    return np.append(action, LIFT * strength), np.append(-touch - RUN_UP * action, 0)


class Policy:
    """Call it with each observation of one episode. It returns the action."""

    def __init__(self, env_id: str, seed: int = 0) -> None:
        task = next((task for task in ("Push", "Slide") if f"Fetch{task}" in env_id), None)
        if task is None:
            raise ValueError(f"env_id: expected FetchPush or FetchSlide; got '{env_id}'.")
        scene = sv.load_scene(Path(__file__).with_name(f"fetch_{task.lower()}.yaml"))
        self._controller, self._goal = sv.Controller(scene, seed=seed), scene.task.goals[0]
        self._steps, self._slides = 0, task == "Slide"
        self._striking: Iterator[np.ndarray] | None = None

    def __call__(self, observation: dict[str, np.ndarray]) -> np.ndarray:
        values, goal = observation["observation"], observation["desired_goal"][:2]
        now, self._steps = PERIOD * self._steps, self._steps + 1
        state = np.zeros((2, 13))
        state[:, :3], state[0, 6] = values[:6].reshape(2, 3) - TABLE, 1.0
        state[1, 3:7] = Rotation.from_euler("XYZ", values[11:14]).as_quat()
        state[:, 7:10], state[1, 10:] = values[20:23] / PERIOD, values[17:20] / PERIOD
        state[1, 7:10] += values[14:17] / PERIOD
        action = self._slid(now, state, goal) if self._slides else self._controlled(now, state, goal)
        return np.append(action, 0).clip(-1, 1).astype(np.float32)

    def _slid(self, now: float, state: np.ndarray, goal: np.ndarray) -> np.ndarray:
        """The controller brings the gripper down behind the puck, for a strike. Then the blow takes over."""
        if self._striking is None:
            action, start = blow(goal - state[1, :2])
            left = state[1, :3] + start - state[0, :3]
            if np.linalg.norm(left) > NEAR:
                way = -start[:2] * np.linalg.norm(goal - state[1, :2]) / np.linalg.norm(start)
                return self._controlled(now, state, state[1, :2] + way)
            if np.linalg.norm(left) > 0.0005:
                return left / STRIDE
            self._striking = iter([action, action])
        return next(self._striking, np.zeros(3))

    def _controlled(self, now: float, state: np.ndarray, goal: np.ndarray) -> np.ndarray:
        controller = self._controller
        controller.set_goal(self._goal.model_copy(update={"position": tuple(goal.round(3).tolist())}))
        controller.observe("gripper", now, state[0, :7])
        controller.observe("object", now, state[1])
        motion = controller.plan_motion(now)
        first, last = (motion.at(time)["gripper"][:3] for time in (now, now + PERIOD))
        move = last - first + FEEDBACK * (first - state[0, :3])
        if self._slides and last[2] <= TOP:
            move[2] = LEVEL - state[0, 2]
        return move / STRIDE


def make_environment(env_id: str) -> Any:
    import gymnasium
    import mujoco

    # Gymnasium-Robotics compares these with integers, which MuJoCo 4 does not allow.
    kinds = {name: int(getattr(mujoco.mjtJoint, name)) for name in dir(mujoco.mjtJoint) if "JNT" in name}
    mujoco.mjtJoint = enum.IntEnum("mjtJoint", kinds)
    return gymnasium.make(f"gymnasium_robotics:{env_id}")


def run_episode(environment: Any, seed: int) -> float:
    """The distance that is left after the last step. Under 5 cm is a success."""
    policy, (observation, _), over = Policy(environment.spec.id, seed), environment.reset(seed=seed), False
    while not over:
        observation, _, _, over, _ = environment.step(policy(observation))
    return float(np.linalg.norm(observation["achieved_goal"] - observation["desired_goal"]))


def main() -> None:
    parser = argparse.ArgumentParser(description="Runs the policy on a Fetch task, and prints its score.")
    parser.add_argument("env_id", nargs="?", default="FetchPush-v4")
    parser.add_argument("--episodes", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()

    environment, successes = make_environment(options.env_id), 0
    for seed in range(options.first_seed, options.first_seed + options.episodes):
        distance = run_episode(environment, seed)
        successes += distance < environment.unwrapped.distance_threshold
        print(f"seed {seed}: {100 * distance:.1f} cm from the goal", flush=True)
    print(f"Solved {successes} of {options.episodes}.")


if __name__ == "__main__":
    main()
