"""What a controller takes the uncertain parameters to be, and how that changes from window to window."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypedDict, Unpack

import numpy as np
import warp as wp

from svdro_warp.belief.likelihood import HypothesisCloud
from svdro_warp.belief.particles import Bandwidth, ParticleManager
from svdro_warp.belief.priors import Prior, stratified_draws
from svdro_warp.scene.model import Scene


@dataclass(frozen=True)
class Evidence:
    """What one window gives a belief.

    Attributes:
        controls: (steps, controls), applied between the previous measurement and this one; None at the first.
        measurement: (bodies, 13), with NaN where nothing was measured.
        gap: rolls the current plan out under the belief's `parameters`, and returns the costs
            (particles + 1,) and their gradients (particles + 1, uncertain).
    """

    controls: np.ndarray | None
    measurement: np.ndarray
    gap: Callable[[], tuple[wp.array, wp.array]]


class Belief(Protocol):
    """Parameter sets to plan with.

    `parameters` is (particles + 1, uncertain), in physical units and the order of `scene.uncertain`.
    Row 0 is the mean of the others. The array is updated in place.
    """

    parameters: wp.array2d[float]

    def reset(self) -> None:
        """Go back to the start, and to the same random numbers."""

    def update(self, evidence: Evidence) -> None:
        """Called once per window, before planning."""


class PriorMean:
    """The prior's mean alone: `parameters` has one row, whatever `particles` is."""

    def __init__(self, scene: Scene, particles: int = 5, seed: int = 0, device: str = "cpu") -> None:
        self.parameters = wp.array(Prior(scene.uncertain).mean[None], dtype=float, device=device)

    def reset(self) -> None:
        pass

    def update(self, evidence: Evidence) -> None:
        pass


class _Particles:
    """Particles that start as stratified draws from the prior, the same for every belief with that seed."""

    def __init__(self, manager: ParticleManager, seed: int, cloud: HypothesisCloud | None = None) -> None:
        self.manager = manager
        self.parameters = manager.parameters
        self._seed = seed
        self._cloud = cloud
        self.reset()

    def reset(self) -> None:
        self._rng = np.random.default_rng([self._seed, *b"particles"])
        self.manager.tilt.zero_()
        self.manager.set_reference(np.zeros(self.manager.size), np.eye(self.manager.size))
        self._draw_from_prior()
        if self._cloud is not None:
            self._cloud.reset()

    def _draw_from_prior(self) -> None:
        self.manager.place(stratified_draws(self._rng, self.manager.count, self.manager.size))


class Frozen(_Particles):
    """The draws that `TaskAware` starts from, never moved."""

    def __init__(self, scene: Scene, particles: int = 5, seed: int = 0, device: str = "cpu") -> None:
        super().__init__(ParticleManager(Prior(scene.uncertain, device), particles), seed)

    def update(self, evidence: Evidence) -> None:
        pass


class Redrawn(_Particles):
    """Fresh draws in each window: from the prior, or with `reweight`, resampled from draws that are
    weighted by how well they predict the measurements (Abraham et al. 2020)."""

    def __init__(
        self, scene: Scene, particles: int = 5, seed: int = 0, device: str = "cpu", *, reweight: bool = False
    ) -> None:
        cloud = _cloud_for(scene, seed, device) if reweight else None
        super().__init__(ParticleManager(Prior(scene.uncertain, device), particles), seed, cloud)

    def update(self, evidence: Evidence) -> None:
        if self._cloud is None:
            self._draw_from_prior()
        else:
            self._cloud.observe(evidence.controls, evidence.measurement)
            self.manager.place(self._cloud.sample(self._rng, self.manager.count))


class SteinOptions(TypedDict, total=False):
    """The options of `ParticleManager` that every Stein belief takes."""

    kernel: str
    bandwidth: Bandwidth
    step: float


class _SteinParticles(_Particles):
    """One SVGD step per window on log prior + log likelihood + `gap_weight` x relative optimality gap."""

    def __init__(
        self,
        scene: Scene,
        particles: int = 5,
        seed: int = 0,
        device: str = "cpu",
        *,
        likelihood: bool = True,
        gap_weight: float = 1.0,
        **options: Unpack[SteinOptions],
    ) -> None:
        manager = ParticleManager(Prior(scene.uncertain, device), particles, **options)
        self._gap_weight = gap_weight if scene.uncertain else 0.0
        super().__init__(manager, seed, _cloud_for(scene, seed, device) if likelihood else None)

    def update(self, evidence: Evidence) -> None:
        if self._cloud is not None:
            self.manager.set_reference(*self._posterior(evidence))
        self._step(evidence)

    def _posterior(self, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
        """The centre and spread of prior x likelihood, once it has taken in `evidence`."""
        if self._cloud is None:
            return np.zeros(self.manager.size), np.eye(self.manager.size)
        self._cloud.observe(evidence.controls, evidence.measurement)
        return self._cloud.gaussian()

    def _step(self, evidence: Evidence) -> None:
        if self._gap_weight:
            self.manager.tilt_by_gap(*evidence.gap(), self._gap_weight)
        self.manager.step()


class TaskAware(_SteinParticles):
    """The paper's belief: SVGD on log prior + `gap_weight` x optimality gap. It ignores measurements.

    The gap is relative to the mean's cost, so `gap_weight` has no units.
    """

    def __init__(
        self,
        scene: Scene,
        particles: int = 5,
        seed: int = 0,
        device: str = "cpu",
        *,
        gap_weight: float = 1.0,
        **options: Unpack[SteinOptions],
    ) -> None:
        super().__init__(scene, particles, seed, device, likelihood=False, gap_weight=gap_weight, **options)


class Measured(_SteinParticles):
    """SVGD on log prior + log likelihood of the measured transitions (Barcelos et al. 2021)."""

    def __init__(
        self,
        scene: Scene,
        particles: int = 5,
        seed: int = 0,
        device: str = "cpu",
        **options: Unpack[SteinOptions],
    ) -> None:
        super().__init__(scene, particles, seed, device, gap_weight=0.0, **options)


class Dual(_SteinParticles):
    """SVGD on log prior + log likelihood of the measured windows + `gap_weight` x optimality gap.

    It narrows down what the motion reveals, and leans toward the costly side of what remains.
    `likelihood=False` and `gap_weight=0` each switch one term off.
    """

    PROBE_WINDOWS = 10
    PROBE_SPREAD = 0.1  # of the posterior's

    def reset(self) -> None:
        super().reset()
        self._probe_windows_left = 0
        self._probed = np.zeros(self.manager.size)

    @property
    def information(self) -> float:
        """What recent windows taught, in nats per window. Below about 0.01, nothing is being learned."""
        return 0.0 if self._cloud is None else self._cloud.information

    @property
    def probing(self) -> bool:
        """Whether the particles are gathered on a hypothesis that `probe` chose."""
        return self._probe_windows_left > 0

    def probe(self) -> None:
        """For the next windows, gather the particles on one hypothesis that the measurements still allow.

        A plan that trusts it either works or refutes it.
        """
        if self._cloud is None:
            self._probed = self._rng.standard_normal(self.manager.size)
        else:
            self._probed = self._cloud.dissenter()
        self._probe_windows_left = self.PROBE_WINDOWS + 1

    def update(self, evidence: Evidence) -> None:
        self._probe_windows_left = max(self._probe_windows_left - 1, 0)
        centre, spread = self._posterior(evidence)
        if self.probing:
            self.manager.set_reference(centre + spread @ self._probed, self.PROBE_SPREAD * spread)
        else:
            self.manager.set_reference(centre, spread)
            self._step(evidence)


def _cloud_for(scene: Scene, seed: int, device: str) -> HypothesisCloud | None:
    return HypothesisCloud(scene, seed=seed, device=device) if scene.uncertain else None
