"""What a controller takes the uncertain parameters to be, and how that changes from window to window."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypedDict, Unpack

import numpy as np
import warp as wp

from svdro_warp.belief.cloud import HypothesisCloud
from svdro_warp.belief.draws import stratified_draws
from svdro_warp.belief.particles import Bandwidth, ParticleManager
from svdro_warp.belief.priors import Prior, with_plausible_inertias
from svdro_warp.belief.probing import Probe
from svdro_warp.physics.launches import upload
from svdro_warp.scene.model import Scene


@dataclass(frozen=True)
class Evidence:
    """What one stretch of history, usually a window, gives a belief.

    Attributes:
        controls: (steps, controls), applied between the previous measurement and this one; None at the first.
        measurement: (bodies, 13), with NaN where nothing was measured.
        gap: rolls the current plan out under the belief's `parameters`, and returns the costs
            (particles + 1,) and their gradients (particles + 1, uncertain).
        noise: (bodies, 2) standard deviations of a position and an angle, if they may not be the scene's.
    """

    controls: np.ndarray | None
    measurement: np.ndarray
    gap: Callable[[], tuple[wp.array, wp.array]]
    noise: np.ndarray | None = None


class Belief(Protocol):
    """Parameter sets to plan with.

    `parameters` is (particles + 1, uncertain), in physical units and the order of `scene.uncertain`.
    Row 0 is the mean of the others. The belief updates the array in place, and nothing else writes to it.
    It may also have a `probe`, a `cloud` that the check draws from, and `steps_taken` of physics.
    """

    parameters: wp.array2d[float]

    def reset(self) -> None:
        """Go back to the start, and to the same random numbers."""

    def update(self, evidence: Evidence) -> None:
        """Called before planning: once per window, or once per frame of a camera that keeps its own time."""


class PriorMean:
    """The prior's mean alone: `parameters` has one row, whatever `particles` is."""

    def __init__(self, scene: Scene, particles: int = 5, seed: int = 0, device: str = "cpu") -> None:
        self.parameters = wp.array(Prior(scene.uncertain).mean[None], dtype=float, device=device)

    def reset(self) -> None:
        pass

    def update(self, evidence: Evidence) -> None:
        pass


class _Particles:
    """Particles that start as stratified draws from the prior, the same for every belief with that seed.

    Attributes:
        cloud: prior x likelihood, if the belief uses measurements.
        probe: None, unless it can be probed.
    """

    def __init__(
        self, scene: Scene, manager: ParticleManager, seed: int, cloud: HypothesisCloud | None = None
    ) -> None:
        self.manager, self.cloud = manager, cloud
        self.parameters = manager.parameters
        self._seed, self._window = seed, scene.controller.window
        self.probe = Probe(self._hypothesis_to_test, cloud) if self._probes() else None
        self.reset()

    @property
    def steps_taken(self) -> int:
        return self.cloud.steps_taken if self.cloud else 0

    def reset(self) -> None:
        for part in (self.cloud, self.probe):
            if part is not None:
                part.reset()
        self._rng = np.random.default_rng([self._seed, *b"particles"])
        self._steps_since_move = 0
        self.manager.pulls.zero_()
        self._draw_from_prior()
        self.manager.publish()

    def update(self, evidence: Evidence) -> None:
        """Every measurement is taken in, but the particles move once per window, however many there are."""
        self._steps_since_move += self._window if evidence.controls is None else len(evidence.controls)
        due = self._steps_since_move >= self._window
        self._steps_since_move %= self._window
        if due and self.probe is not None:
            self.probe.count_window()
        if self.cloud is not None:
            self.cloud.observe(evidence.controls, evidence.measurement, evidence.noise)
            self.manager.publish()
        if due:
            self._move(evidence)

    def _move(self, evidence: Evidence) -> None:
        pass

    def _draw_from_prior(self) -> None:
        upload(self.manager.places, stratified_draws(self._rng, self.manager.count, self.manager.size))

    def _probes(self) -> bool:
        return self.cloud is not None

    def _hypothesis_to_test(self) -> np.ndarray:
        if self.cloud is not None:
            return self.cloud.distinct_hypothesis()
        return self.manager.prior.to_physical(self._rng.standard_normal((1, self.manager.size)))[0]


class Frozen(_Particles):
    """The draws that `TaskAware` starts from, never moved."""

    def __init__(self, scene: Scene, particles: int = 5, seed: int = 0, device: str = "cpu") -> None:
        super().__init__(scene, ParticleManager(Prior(scene.uncertain, device), particles), seed)


class Redrawn(_Particles):
    """Fresh draws in each window: from the prior, or with `reweight`, resampled from draws that are
    weighted by how well they predict the measurements (Abraham et al. 2020)."""

    def __init__(
        self, scene: Scene, particles: int = 5, seed: int = 0, device: str = "cpu", *, reweight: bool = False
    ) -> None:
        cloud = _cloud_for(scene, seed, device) if reweight else None
        prior = cloud.prior if cloud else Prior(scene.uncertain, device)
        super().__init__(scene, ParticleManager(prior, particles), seed, cloud)

    def _move(self, evidence: Evidence) -> None:
        if self.cloud is None:
            self._draw_from_prior()
        else:
            upload(self.manager.places, self.cloud.sample(self.manager.count))
        self.manager.publish()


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
        cloud = _cloud_for(scene, seed, device) if likelihood else None
        prior, reference = (cloud.prior, cloud.gaussian) if cloud else (Prior(scene.uncertain, device), None)
        manager = ParticleManager(prior, particles, reference, **options)
        self._gap_weight = gap_weight if scene.uncertain else 0.0
        super().__init__(scene, manager, seed, cloud)

    def _move(self, evidence: Evidence) -> None:
        if self._gap_weight:
            self.manager.pull_by_gap(*evidence.gap(), self._gap_weight)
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

    `likelihood=False` and `gap_weight=0` each switch one term off.
    """

    def __init__(
        self, scene: Scene, particles: int = 5, seed: int = 0, device: str = "cpu", **options: Any
    ) -> None:
        super().__init__(with_plausible_inertias(scene), particles, seed, device, **options)

    def _probes(self) -> bool:
        return True


def _cloud_for(scene: Scene, seed: int, device: str) -> HypothesisCloud | None:
    return HypothesisCloud(scene, seed=seed, device=device) if scene.uncertain else None
