"""A belief of your own: a search for costly parameters that needs no SVGD."""

import numpy as np
import warp as wp

import svdro_warp as sv
from svdro_warp.scene.edit import lower_bound


class Costliest:
    """In each window, the particle of least cost gives way to a fresh draw from the prior."""

    def __init__(self, scene, particles, seed, device):
        self.priors, self.count, self.seed = scene.uncertain, particles, seed
        self.parameters = wp.zeros((particles + 1, len(self.priors)), dtype=float, device=device)
        self.reset()

    def reset(self):
        self.rng = np.random.default_rng([self.seed, *b"costliest"])
        self.particles = np.array([self.draw() for _ in range(self.count)])
        self.publish()

    def update(self, evidence):
        costs, _ = evidence.gap()
        self.particles[costs.numpy()[1:].argmin()] = self.draw()
        self.publish()

    def draw(self):
        return [prior.sample(self.rng, lower=lower_bound(name)) for name, prior in self.priors.items()]

    def publish(self):
        self.parameters.assign(np.vstack([self.particles.mean(axis=0), self.particles]).astype(np.float32))


sv.register_belief("costliest", Costliest)

if __name__ == "__main__":
    summary = sv.run_trial(sv.load_scene("pusht", overrides={"controller.belief": "costliest"})).summary
    print(f"{summary.outcome} after {summary.duration} s")
