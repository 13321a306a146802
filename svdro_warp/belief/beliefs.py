"""What a controller takes the uncertain parameters to be, and how that changes from window to window."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypedDict, Unpack

import numpy as np
import warp as wp

from svdro_warp.belief.draws import new_stream, stratified_draws
from svdro_warp.belief.launching import record
from svdro_warp.belief.likelihood import HypothesisCloud
from svdro_warp.belief.particles import Bandwidth, ParticleManager
from svdro_warp.belief.priors import Prior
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
        self._seed, self._cloud = seed, cloud
        device = self.parameters.device
        self._stream = new_stream(seed, b"particles", device)
        self._draw_from_prior = record(stratified_draws, 1, self._stream, manager.places, device=device)
        self.reset()

    def reset(self) -> None:
        if self._cloud is not None:
            self._cloud.reset()
        self._stream.taken.zero_()
        self.manager.tilt.zero_()
        self._draw_from_prior()
        self.manager.publish()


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
            self._cloud.sample(self.manager.places)
        self.manager.publish()


class SteinOptions(TypedDict, total=False):
    """The options of `ParticleManager` that every Stein belief takes."""

    kernel: str
    bandwidth: Bandwidth
    step: float


class _SteinParticles(_Particles):
    """One SVGD step per window on log prior + log likelihood + `gap_weight` x relative optimality gap.

    Attributes:
        information: (1,), what recent windows taught, in nats per window. Below about 0.01, it is nothing.
    """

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
        cloud = _cloud_for(scene, seed, device) if likelihood else None
        reference = cloud.gaussian if cloud else None
        manager = ParticleManager(Prior(scene.uncertain, device), particles, reference, **options)
        self._gap_weight = gap_weight if scene.uncertain else 0.0
        self.information = cloud.information if cloud else wp.zeros(1, device=device)
        super().__init__(manager, seed, cloud)

    def update(self, evidence: Evidence) -> None:
        self._observe(evidence)
        self._step(evidence)

    def _observe(self, evidence: Evidence) -> None:
        """Move the particles with their reference, prior x likelihood, as it takes in `evidence`."""
        if self._cloud is not None:
            self._cloud.observe(evidence.controls, evidence.measurement)
            self.manager.publish()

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
        self.manager.focus()
        super().reset()
        self._rng = np.random.default_rng([self._seed, *b"probe"])
        self._probe_windows_left = 0

    @property
    def probing(self) -> bool:
        """Whether the particles are gathered on a hypothesis that `probe` chose."""
        return self._probe_windows_left > 0

    def probe(self) -> None:
        """For the next windows, gather the particles on one hypothesis that the measurements still allow.

        A plan that trusts it either works or refutes it.
        """
        point = self._cloud.dissenter() if self._cloud else self._rng.standard_normal(self.manager.size)
        self.manager.focus(point, self.PROBE_SPREAD)
        self._probe_windows_left = self.PROBE_WINDOWS + 1

    def update(self, evidence: Evidence) -> None:
        if self.probing:
            self._probe_windows_left -= 1
            if not self.probing:
                self.manager.focus()
            self.manager.publish()
        self._observe(evidence)
        if not self.probing:
            self._step(evidence)


def _cloud_for(scene: Scene, seed: int, device: str) -> HypothesisCloud | None:
    return HypothesisCloud(scene, seed=seed, device=device) if scene.uncertain else None
