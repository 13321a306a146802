"""A policy for Gymnasium-Robotics' FetchPush and FetchSlide. It needs `pip install gymnasium-robotics`.

The policy knows the environments only through fetch_push.yaml, fetch_slide.yaml and the constants below,
and never calls their simulator.

    python scripts/examples/fetch.py FetchSlide-v4 --episodes 100 --first-seed 3400
"""

import argparse
import enum
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

import svdro_warp as sv

PERIOD = 0.04  # s between actions
STRIDE = 0.035  # m that a full action moves the gripper in a period
FEEDBACK = 0.3  # of the gripper's lag is made up in a period
TABLE = np.array([0.0, 0.0, 0.4])  # its top is the scenes' ground
BRAKING = 0.981  # m/s^2, of the puck
# An action draws the gripper to a point up to 5 cm on. Beyond x = 1.078 the arm holds it back. These were
# fitted to the observations of random actions.
REACH, STIFFNESS, DAMPING, STRETCHED, SAG = 0.05, 2260.0, 96.0, 1.078, 766.0
# These were fitted to the observations of taps. The fingers lead the point that is observed, and more beyond
# x = 1. They pass on only a share of their speed.
LEAD, LEAN, SHARE = 0.0005, 0.003, 0.966
TAP = {"tip.stiffness": 8.6e4, "tip.damping": 425.0, "gripper.size_y": 1.06}
LEVEL, TOP = 0.02, 0.042  # the gripper taps at one height, as each millimetre higher sends the puck farther


def _slide(velocities: np.ndarray, seconds: Any) -> np.ndarray:
    """How far pucks go. The friction cone is a pyramid: it brakes the faster of x and y, and then both."""
    speeds = np.abs(velocities)
    slower = speeds.min(axis=-1, keepdims=True)
    alone = np.minimum(np.ptp(speeds, axis=-1, keepdims=True) / BRAKING, seconds)
    both = np.minimum(2 * slower / BRAKING, seconds - alone)
    first = speeds * alone - (speeds > slower) * BRAKING * alone**2 / 2
    return np.sign(velocities) * (first + slower * both - BRAKING * both**2 / 4)


def _aim(way: np.ndarray) -> np.ndarray:
    """The way that a puck would go under Coulomb's friction, if `_slide` takes it this way."""
    longer, shorter = max(abs(way)), min(abs(way))
    angle = np.arcsin(shorter / max(longer, 1e-9)) / 2
    return np.copysign(longer * np.where(abs(way) == longer, np.cos(angle), np.sin(angle)), way)


class Release:
    """Chooses the last actions of a strike, from rollouts in the engine.

    The gripper moves in pulses, one to an action. A `drive` cannot say so, and they decide the puck's speed.
    """

    STEP, ACTIONS, SAMPLES, ROUNDS = 0.004, 9, 128, 4
    GAPS = np.array([0.0, 0.0012, -0.0012])  # m by which the gripper may be nearer to the puck than it seems
    FRICTIONS = np.array([0.5, 0.4, 0.7])  # one for each gap. A pyramid grips less than its coefficient
    DOUBT = 0.05  # m of miss, for each m/s of a tap. It grows as the arm stretches
    NEAR = 0.025  # m of miss that is left alone

    def __init__(self, path: Path, seed: int, first: np.ndarray) -> None:
        gripper = {"free": ["x", "y"], "drive": {"speed": 3, "acceleration": 500, "workspace": None}}
        puck = {"free": ["x", "y", "yaw"], "force_limit": {"x": 10, "y": 10}}
        changes = {"physics.dt": self.STEP, "bodies.gripper": gripper, "bodies.object": puck}
        changes |= {"ground": None, "contacts.floor": None, "contacts.level": None, "task": None}
        self._simulator, self._rng = sv.Simulator(sv.load_scene(path, changes)), np.random.default_rng(seed)
        self._plan = np.tile(first, (self.ACTIONS, 1))

    def __call__(self, state: np.ndarray, goal: np.ndarray, seconds: float) -> np.ndarray:
        rng, count = self._rng, self.SAMPLES
        if np.linalg.norm(state[1, :2] + _slide(state[1, 7:9], seconds) - goal) < self.NEAR:
            return np.zeros(2)
        for _ in range(self.ROUNDS):
            sizes = np.exp(rng.uniform(-4.5, -0.7, (count, 1, 1)))
            noise = rng.normal(size=(count, 1, 2)) + rng.normal(size=(count, self.ACTIONS, 2)) * 0.7
            plans = np.where(rng.random((count, 1, 1)) < 0.7, self._plan, self._plan[0]) + sizes * noise
            plans *= np.arange(self.ACTIONS)[:, None] < rng.integers(1, 2 * self.ACTIONS, (count, 1, 1))
            plans[0], plans[1] = self._plan, 0.0
            plans = plans.clip(-1, 1)
            self._plan = plans[(self._misses(state, plans, goal, seconds) ** 2).mean(axis=0).argmin()]
        action, self._plan = self._plan[0], np.vstack([self._plan[1:], [0, 0]])
        return action

    def _misses(self, state: np.ndarray, plans: np.ndarray, goal: np.ndarray, seconds: float) -> np.ndarray:
        place, velocity = (np.tile(state[0, k : k + 2], (len(plans), 1)) for k in (0, 7))
        velocities = []
        for actions in (*plans.swapaxes(0, 1), 0.0):
            target = place + REACH * actions
            for _ in range(round(PERIOD / self.STEP)):
                pull = STIFFNESS * (target - place) - DAMPING * velocity
                pull[:, 0] -= SAG * np.maximum(place[:, 0] - STRETCHED, 0) ** 2
                place = place + self.STEP * (velocity + self.STEP * pull / 2)
                velocity = velocity + self.STEP * pull
                velocities.append(velocity)
        speeds, puck = np.abs(state[1, 7:9]), self._simulator.scene.bodies[1]
        friction = -puck.mass * BRAKING * np.sign(state[1, 7:9]) * (speeds == speeds.max())
        controls = SHARE * np.stack(velocities, axis=1)
        controls = np.concatenate([controls, np.broadcast_to(friction, controls.shape)], axis=2)
        starts, apart = np.tile(state, (len(self.GAPS), len(plans), 1, 1)), state[1, :2] - state[0, :2]
        starts[:, :, 0, 0] += LEAD + LEAN * max(state[0, 0] - 1.0, 0)
        starts[:, :, 0, :2] += self.GAPS[:, None, None] * apart / np.linalg.norm(apart)
        controls, frictions = np.tile(controls, (len(self.GAPS), 1, 1)), np.repeat(self.FRICTIONS, len(plans))
        states = self._simulator.rollout(
            starts.reshape(-1, 2, 13), controls, TAP | {"tip.friction": frictions}
        )
        pucks = states.numpy()[:, :: round(PERIOD / self.STEP), 1]

        # After its last tap, the puck slides as `_slide` says.
        taps = np.linalg.norm(np.diff(pucks[..., 7:9], axis=1) - PERIOD * friction / puck.mass, axis=2)
        last = ((taps > 0.005) * np.arange(1, pucks.shape[1])).max(axis=1)
        ends, left = pucks[range(len(pucks)), last], np.maximum(seconds - PERIOD * last, 0)[:, None]
        misses = np.linalg.norm(ends[:, :2] + _slide(ends[:, 7:9], left) - goal, axis=1)
        stretch = ((pucks[:, 1:, 0] - 1.15).clip(0) / 0.08) ** 2
        doubts = self.DOUBT * (taps + 0.03 * (taps > 0.005)) * (1 + stretch)
        return np.hypot(misses, np.linalg.norm(doubts, axis=1)).reshape(-1, len(plans))


class Policy:
    """Call it with each observation of one episode. It returns the action."""

    def __init__(self, env_id: str, seed: int = 0) -> None:
        task = next((task for task in ("Push", "Slide") if f"Fetch{task}" in env_id), None)
        if task is None:
            raise ValueError(f"env_id: expected FetchPush or FetchSlide; got '{env_id}'.")
        self._path, self._seed = Path(__file__).with_name(f"fetch_{task.lower()}.yaml"), seed
        scene = sv.load_scene(self._path)
        self._controller, self._goal = sv.Controller(scene, seed=seed), scene.task.goals[0]
        self._steps, self._slides, self._limit = 0, task == "Slide", scene.task.time_limit
        self._release: Release | None = None
        self._action = np.zeros(3)

    def __call__(self, observation: dict[str, np.ndarray]) -> np.ndarray:
        values, goal = observation["observation"], observation["desired_goal"][:2]
        now, self._steps = PERIOD * self._steps, self._steps + 1
        state = np.zeros((2, 13))
        state[:, :3], state[0, 6] = values[:6].reshape(2, 3) - TABLE, 1.0
        state[1, 3:7] = Rotation.from_euler("XYZ", values[11:14]).as_quat()
        state[:, 7:10], state[1, 10:] = values[20:23] / PERIOD, values[17:20] / PERIOD
        state[1, 7:10] += values[14:17] / PERIOD
        if self._slides and self._release is None and state[1, 7:9] @ (goal - state[1, :2]) > 0.02:
            self._release = Release(self._path, self._seed, self._action[:2])
        if self._release is None:
            self._action = self._controlled(now, state, goal)
        elif np.linalg.norm(state[0, :2] - state[1, :2]) < 0.1:
            sinking = (LEVEL - state[0, 2]) / STRIDE
            self._action = np.append(self._release(state, goal, self._limit - now), sinking)
        else:
            self._action = np.zeros(3)
        return np.append(self._action, 0).clip(-1, 1).astype(np.float32)

    def _controlled(self, now: float, state: np.ndarray, goal: np.ndarray) -> np.ndarray:
        controller = self._controller
        if self._slides:
            goal = state[1, :2] + _aim(goal - state[1, :2])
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
