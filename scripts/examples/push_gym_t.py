"""A policy for `gym_pusht/PushT-v0`, given the state. It needs `pip install gym-pusht`.

The policy knows the environment only through gym_t.yaml and the gains below, and never calls its simulator.

    python scripts/examples/push_gym_t.py --episodes 100 --first-seed 1000
"""

import argparse
from pathlib import Path

import numpy as np

import svdro_warp as sv

PIXEL = 0.001  # m
PERIOD, SUBSTEPS = 0.1, 10  # s between actions, and the environment's steps in each
STIFFNESS, DAMPING = 100.0, 20.0  # with which its agent is drawn to an action


def _servo_response() -> np.ndarray:
    """(2, 3): the agent's position and velocity after a period, from those before it and the action."""
    position, velocity, action = np.eye(3)
    for _ in range(SUBSTEPS):
        velocity = velocity + (STIFFNESS * (action - position) - DAMPING * velocity) * PERIOD / SUBSTEPS
        position = position + velocity * PERIOD / SUBSTEPS
    return np.array([position, velocity])


class Policy:
    """Call it with each observation of one episode. It returns the action."""

    def __init__(self, seed: int = 0) -> None:
        scene = sv.load_scene(Path(__file__).with_name("gym_t.yaml"))
        self._controller = sv.Controller(scene, seed=seed)
        self._height = scene.driven[0].position[2]
        self._response, self._velocity, self._steps = _servo_response(), np.zeros(2), 0

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        agent, block, yaw = PIXEL * observation[:2], PIXEL * observation[2:4], observation[4]
        now, self._steps = PERIOD * self._steps, self._steps + 1
        self._controller.observe("agent", now, [*agent, self._height, 0, 0, 0, 1])
        self._controller.observe("block", now, [*block, 0, 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)])
        wanted = self._controller.plan_motion(now).at(now + PERIOD)["agent"][:2]

        # The action that brings the agent to the set point by the next observation.
        coasting = self._response[0, :2] @ [agent, self._velocity]
        action = np.clip((wanted - coasting) / self._response[0, 2], 0, 512 * PIXEL)
        self._velocity = self._response[1] @ [agent, self._velocity, action]
        return (action / PIXEL).astype(np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description="Runs the policy on gym-pusht, and prints its score.")
    parser.add_argument("--episodes", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    options = parser.parse_args()

    import gym_pusht  # noqa: F401
    import gymnasium

    environment = gymnasium.make("gym_pusht/PushT-v0", obs_type="state")
    successes, rewards = 0, []
    for seed in range(options.first_seed, options.first_seed + options.episodes):
        policy, (observation, _) = Policy(seed), environment.reset(seed=seed)
        best, steps, solved, timed_out = 0.0, 0, False, False
        while not (solved or timed_out):
            observation, reward, solved, timed_out, _ = environment.step(policy(observation))
            best, steps = max(best, float(reward)), steps + 1
        successes += solved
        rewards.append(best)
        print(f"seed {seed}: best reward {best:.3f} in {steps} steps", flush=True)
    print(f"Solved {successes} of {len(rewards)}, with a mean best reward of {np.mean(rewards):.4f}.")


if __name__ == "__main__":
    main()
