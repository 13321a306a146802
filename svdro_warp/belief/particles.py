"""The particle manager: SVGD's arrays, and its step as recorded launches."""

from typing import Any, Literal

import numpy as np
import warp as wp

from svdro_warp.belief import stein
from svdro_warp.belief.priors import Prior, upload

KERNELS = {"rbf": stein.RBF, "imq": stein.IMQ, "constant": stein.CONSTANT}
Bandwidth = float | Literal["median"]


class ParticleManager:
    """Particles that SVGD moves toward reference(x) exp(f(x)). The reference starts as the prior.

    Attributes:
        parameters: (count + 1, uncertain) in physical units: the particles' mean, then the particles.
        tilt: (count, uncertain), the gradient of f at each particle in physical units. The caller fills it.
        kernel_matrix: (count, count), as of the last step.
        bandwidth: (1,), h in exp(-distance^2 / h), in standard deviations of the reference, squared.

    `step` is the fraction of its score that a particle travels. `largest_tilt` caps the length of f's
    gradient, per standard deviation of the reference; its non-finite elements count as zero.
    """

    def __init__(
        self,
        prior: Prior,
        count: int,
        *,
        kernel: str = "rbf",
        bandwidth: Bandwidth = "median",
        step: float = 0.2,
        largest_tilt: float = 2.0,
    ) -> None:
        _check_options(count, kernel, bandwidth, step)
        self.count, self.size, self._device = count, len(prior.names), prior.device
        self.parameters = self._zeros(count + 1, self.size)
        self.tilt = self._zeros(count, self.size)
        self.kernel_matrix = self._zeros(count, count)
        self.bandwidth = wp.full(1, 1.0 if bandwidth == "median" else float(bandwidth), device=self._device)
        self._frame = wp.array(np.eye(self.size, self.size + 1), dtype=float, device=self._device)
        whitened, self._moved, slopes, scores = (self._zeros(count, self.size) for _ in range(4))
        distances = self._zeros(count, count)
        self._scored = [whitened, scores, distances]

        self._score = self._record(
            stein.posterior_score,
            count,
            whitened,
            self._frame,
            slopes,
            self.tilt,
            largest_tilt,
            scores,
            distances,
        )
        median = self._record(stein.median_bandwidth, 1, distances, self.bandwidth)
        options = (KERNELS[kernel], self.bandwidth, step)
        update = self._record(
            stein.stein_update, count, *self._scored, *options, self.kernel_matrix, self._moved
        )
        self._publish = self._record(
            stein.publish,
            self.size,
            prior.marginals,
            self._frame,
            self._moved,
            whitened,
            slopes,
            self.parameters,
        )
        self._step = self._score + (median if bandwidth == "median" else []) + update + self._publish
        self._gap = self._record(stein.optimality_gap_score, self.tilt.shape, None, None, 0.0, self.tilt)

    def place(self, whitened: np.ndarray) -> None:
        """Put the particles at (count, uncertain) standard deviations from the reference's centre."""
        upload(self._moved, whitened)
        _run(self._publish)

    def set_reference(self, centre: np.ndarray, spread: np.ndarray) -> None:
        """Make the reference N(centre, spread spread^T), in normalised coordinates. The particles follow."""
        upload(self._frame, np.column_stack([spread, centre]))
        _run(self._publish)

    def tilt_by_gap(self, costs: wp.array, cost_gradients: wp.array, weight: float) -> None:
        """Make f the weighted, relative optimality gap. Both arrays have a row for each of `parameters`."""
        for launch in self._gap:
            launch.set_params((costs, cost_gradients, weight))
            launch.launch()

    def step(self) -> None:
        """One step of SVGD."""
        _run(self._step)

    def stein_discrepancy(self) -> float:
        """The kernel Stein discrepancy between the particles and their target, given the current `tilt`."""
        terms = self._zeros(self.count, self.count)
        _run(self._score + self._record(stein.stein_kernel, terms.shape, *self._scored, terms))
        return float(np.sqrt(max(terms.numpy().mean(), 0.0)))

    def _zeros(self, rows: int, columns: int) -> wp.array:
        return wp.zeros((rows, columns), dtype=float, device=self._device)

    def _record(self, kernel: wp.Kernel, dim: int | tuple[int, ...], *arguments: Any) -> list[wp.Launch]:
        """The launch, or none when nothing is uncertain."""
        return [wp.launch(kernel, dim, arguments, device=self._device, record_cmd=True)] if self.size else []


def _run(launches: list[wp.Launch]) -> None:
    for launch in launches:
        launch.launch()


def _check_options(count: int, kernel: str, bandwidth: Bandwidth, step: float) -> None:
    if count < 1:
        raise ValueError(f"there must be at least 1 particle, not {count}")
    if kernel not in KERNELS:
        raise ValueError(f"unknown kernel {kernel!r}; choose from {', '.join(KERNELS)}")
    if bandwidth != "median" and (isinstance(bandwidth, str) or not bandwidth >= stein.SMALLEST_BANDWIDTH):
        raise ValueError(
            f"bandwidth must be 'median' or at least {stein.SMALLEST_BANDWIDTH}, not {bandwidth!r}"
        )
    if not step >= 0:
        raise ValueError(f"step must be zero or more, not {step}")
