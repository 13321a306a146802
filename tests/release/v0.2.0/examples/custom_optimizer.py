"""An optimizer of your own, in NumPy: perturb the plan by random walks, and keep the best."""

import numpy as np
import warp as wp

import svdro_warp as sv


class RandomWalks:
    def __init__(self, objective, spline, *, seed, noise, propose):
        self.objective, self.spline, self.propose = objective, spline, propose
        self.seed, self.noise = seed, noise
        self.plan = wp.zeros(objective.candidates.shape[1:], dtype=float, device=spline.device)

    def reset(self, initial=None):
        self.rng = np.random.default_rng([self.seed, *b"walks"])
        start = np.zeros(self.plan.shape) if initial is None else initial
        self.plan.assign(np.clip(start, -1, 1).astype(np.float32))

    def shift(self, steps):
        self.spline.shift(self.plan, steps)

    def improve(self):
        candidates = self.objective.candidates
        sizes = np.array([0, *np.geomspace(*self.noise, len(candidates) - 1)])  # the first is the plan itself
        walks = self.rng.standard_normal(candidates.shape).cumsum(axis=1) * sizes[:, None, None]
        candidates.assign(np.clip(self.plan.numpy() + walks, -1, 1).astype(np.float32))
        if self.propose is not None:
            self.propose(self.plan, candidates)
        self.objective.evaluate()
        self.plan.assign(candidates.numpy()[self.objective.values.numpy().argmin()].clip(-1, 1))


sv.register_optimizer("random_walks", RandomWalks)

if __name__ == "__main__":
    summary = sv.run_trial(sv.load_scene("pusht", overrides={"controller.optimizer": "random_walks"})).summary
    print(f"{summary.outcome} after {summary.duration} s")
