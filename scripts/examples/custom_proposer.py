"""A proposer of your own: whole trips of a tray along smooth, minimum-jerk profiles."""

import numpy as np

import svdro_warp as sv


class MinimumJerk:
    """Offers the trip to the goal in several durations. The rollouts and the check choose among them."""

    def __init__(self, situation, seed):
        self.situation = situation

    def reset(self):
        pass

    def propose(self, plan, candidates):
        now = self.situation
        goal = now.goals[0]
        way = goal.position[:2] - now.state[now.scene.body_names.index(goal.body), :2]
        durations = np.geomspace(0.3, 3.0, len(candidates))[:, None]
        done = (now.knot_times / durations).clip(0, 1)
        velocities = (30 * done**2 * (1 - done) ** 2 / durations)[..., None] * way
        candidates.assign(now.plans_for(velocities).astype(np.float32))


sv.register_proposer("minimum_jerk", MinimumJerk)

if __name__ == "__main__":
    summary = sv.run_trial(
        sv.load_scene("serve", overrides={"controller.proposers": ["minimum_jerk"]})
    ).summary
    print(f"{summary.outcome} after {summary.duration} s")
