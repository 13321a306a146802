"""What a controller takes the uncertain parameters to be, and how that changes from window to window."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
import warp as wp

from svdro_warp.belief.cloud import HypothesisCloud
from svdro_warp.belief.draws import stratified_draws
from svdro_warp.belief.particles import ParticleManager
from svdro_warp.belief.priors import Prior, with_plausible_inertias
from svdro_warp.belief.probing import Probe
from svdro_warp.physics.launches import upload
from svdro_warp.scene.format.controller import Stein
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


class Frozen:
    """Stratified draws from the prior, never moved. With the same seed, the other beliefs start from them.

    Attributes:
        cloud: prior x likelihood, if the belief uses measurements.
        probe: None, unless it can be probed.
    """

    def __init__(
        self,
        scene: Scene,
        particles: int = 5,
        seed: int = 0,
        device: str = "cpu",
        *,
        likelihood: bool = False,
        stein: Stein | None = None,
    ) -> None:
        learns = likelihood and scene.uncertain
        self.cloud = cloud = HypothesisCloud(scene, seed=seed, device=device) if learns else None
        prior = cloud.prior if cloud else Prior(scene.uncertain, device)
        reference = cloud.gaussian if cloud and stein else None
        self.manager = ParticleManager(prior, particles, stein or Stein(), reference)
        self.parameters, self._seed, self._window = self.manager.parameters, seed, scene.controller.window
        self.probe = Probe(cloud.distinct_hypothesis, cloud) if cloud else None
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
        self._place(None)

    def update(self, evidence: Evidence) -> None:
        """Every measurement is taken in, but the particles move once per window, however many there are."""
        self._steps_since_move += self._window if evidence.controls is None else len(evidence.controls)
        windows, self._steps_since_move = divmod(self._steps_since_move, self._window)
        if self.probe is not None:
            self.probe.count_windows(windows)
        if self.cloud is not None:
            self.cloud.observe(evidence.controls, evidence.measurement, evidence.noise)
            self.manager.publish()
        if windows:
            self._move(evidence)

    def _move(self, evidence: Evidence) -> None:
        pass

    def _place(self, cloud: HypothesisCloud | None) -> None:
        count, size = self.manager.count, self.manager.size
        points = cloud.sample(count) if cloud else stratified_draws(self._rng, count, size)
        upload(self.manager.places, points)
        self.manager.publish()


class Redrawn(Frozen):
    """Fresh draws in each window: from the prior, or with `likelihood` the cloud (Abraham et al. 2020)."""

    def _move(self, evidence: Evidence) -> None:
        self._place(self.cloud)


class SteinParticles(Frozen):
    """One SVGD step per window on log prior + log likelihood + `gap_weight` x relative optimality gap.

    `options` replace those of `scene.controller.stein`.
    """

    FIXED: ClassVar[dict[str, Any]] = {}
    GAP_WEIGHT = 0.0  # where none is written. Beside the likelihood it adds no success, and costs a gradient

    def __init__(
        self, scene: Scene, particles: int = 5, seed: int = 0, device: str = "cpu", **options: Any
    ) -> None:
        stein = self.settings(scene, **options)
        self._gap_weight = stein.gap_weight
        super().__init__(scene, particles, seed, device, likelihood=stein.likelihood, stein=stein)

    @classmethod
    def settings(cls, scene: Scene, **options: Any) -> Stein:
        written = {"gap_weight": cls.GAP_WEIGHT} | scene.controller.stein.model_dump(exclude_none=True)
        idle = {} if scene.uncertain else {"gap_weight": 0.0}
        return Stein.model_validate(written | options | cls.FIXED | idle)

    def _move(self, evidence: Evidence) -> None:
        if self._gap_weight:
            self.manager.pull_by_gap(*evidence.gap(), self._gap_weight)
        self.manager.step()


class TaskAware(SteinParticles):
    """The paper's belief. It ignores measurements."""

    FIXED: ClassVar = {"likelihood": False}
    GAP_WEIGHT = 1.0


class Measured(SteinParticles):
    """That of Barcelos et al. 2021. It ignores the task."""

    FIXED: ClassVar = {"likelihood": True, "gap_weight": 0.0}


class Dual(SteinParticles):
    """It may use both, takes a plausible inertia, and probes even with no likelihood."""

    def __init__(self, scene: Scene, *arguments: Any, **options: Any) -> None:
        super().__init__(with_plausible_inertias(scene), *arguments, **options)
        self.probe = self.probe or Probe(self._draw, None)

    def _draw(self) -> np.ndarray:
        return self.manager.prior.to_physical(self._rng.standard_normal((1, self.manager.size)))[0]
