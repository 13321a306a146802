"""The particle manager: SVGD's arrays, and its step as recorded launches."""

from functools import lru_cache, partial

import numpy as np
import warp as wp

from svdro_warp.belief import stein
from svdro_warp.belief.gaussian import Gaussian, standard_gaussian
from svdro_warp.belief.priors import Prior
from svdro_warp.physics.launches import Step, record, run
from svdro_warp.scene.format.controller import Stein

KERNELS = {"rbf": stein.RBF, "imq": stein.IMQ, "constant": stein.CONSTANT}


class ParticleManager:
    """Particles that SVGD moves toward reference(x) exp(f(x)).

    The `reference` is a Gaussian in normalised coordinates, by default the prior. Its owner may change it in
    place, and the particles follow at the next `publish`.

    Attributes:
        parameters: (count + 1, uncertain) in physical units: the particles' mean, then the particles.
        places: (count, uncertain), in standard deviations from the reference's centre. `publish` reads it.
        pulls: (count, uncertain), the gradient of f at each particle in physical units. The caller fills it.

    `largest_pull` caps the length of f's gradient, per standard deviation of the reference.
    """

    def __init__(
        self,
        prior: Prior,
        count: int,
        settings: Stein,
        reference: "Gaussian | None" = None,
        largest_pull: float = 2.0,
    ) -> None:
        if count < 1:
            raise ValueError(f"there must be at least 1 particle, not {count}")
        self.prior, self.count, self.size = prior, count, len(prior.names)
        self._record, zeros = partial(record, device=prior.device), partial(wp.zeros, device=prior.device)
        self.parameters, distances = zeros((count + 1, self.size)), zeros((count, count))
        self.pulls, self.places = zeros((count, self.size)), zeros((count, self.size))
        whitened, normalised, slopes, scores = (zeros((count, self.size)) for _ in range(4))
        reference = reference or standard_gaussian(self.size, prior.device)
        fixed = 1.0 if settings.bandwidth == "median" else max(settings.bandwidth, stein.SMALLEST_BANDWIDTH)
        bandwidth = wp.full(1, fixed, device=prior.device)  # h in exp(-distance^2 / h)

        self._scored = whitened, scores, distances
        options = KERNELS[settings.kernel], bandwidth, settings.step
        pulled = slopes, self.pulls, largest_pull, scores, distances
        self._score = self._record(stein.posterior_score, count, whitened, reference, *pulled)
        self._move = [
            self._record(stein.median_bandwidth, int(settings.bandwidth == "median"), distances, bandwidth),
            self._record(stein.stein_update, count, *self._scored, *options, self.places),
        ]
        self._publish = [
            self._record(stein.accept, count, reference, self.places, whitened, normalised),
            self._record(stein.publish, self.size, prior.marginals, normalised, slopes, self.parameters),
        ]
        self._gap = lru_cache(maxsize=1)(self._record_gap)

    def publish(self) -> None:
        """Bring `parameters` up to date with `places` and the reference."""
        run(self._publish)

    def pull_by_gap(self, costs: wp.array, cost_gradients: wp.array, weight: float) -> None:
        """Make f the weighted, relative optimality gap. Both arrays have a row for each of `parameters`."""
        self._gap(costs, cost_gradients, weight)()

    def step(self) -> None:
        """One step of SVGD."""
        run([self._score, *self._move, *self._publish])

    def stein_discrepancy(self) -> float:
        """The kernel Stein discrepancy between the particles and their target, given the current `pulls`."""
        terms = wp.zeros((self.count, self.count), device=self.prior.device)
        run([self._score, self._record(stein.stein_kernel, terms.shape, *self._scored, terms)])
        return float(np.sqrt(max(terms.numpy().mean(), 0.0)))

    def _record_gap(self, costs: wp.array, cost_gradients: wp.array, weight: float) -> Step:
        inputs = (costs, cost_gradients, weight, self.pulls)
        return self._record(stein.optimality_gap_score, self.pulls.shape, *inputs)
