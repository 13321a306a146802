"""The posterior over a scene's uncertain parameters, given a whole log."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special
from scipy.stats import qmc

from svdro_warp.belief.cloud import HypothesisCloud
from svdro_warp.belief.priors import Prior
from svdro_warp.belief.resampling import effective_count, resample
from svdro_warp.estimation.calibration import CLOCK, PLACE
from svdro_warp.identification.camera import through_the_camera
from svdro_warp.identification.force_matching import ForceMatching, is_slow_push
from svdro_warp.identification.log import Log
from svdro_warp.identification.replay import Replay
from svdro_warp.identification.sampling import DRAWS, sample
from svdro_warp.identification.unknowns import unstated, with_model_error
from svdro_warp.scene import Scene, SceneError
from svdro_warp.scene.format.sections import Distribution

SAMPLES = 4000
DETERMINED_BELOW = 0.5  # of the width of the prior's 90% interval
CAMERA = {
    f"camera.{name}": Distribution(normal=(0.0, deviation))
    for name, deviation in {"x": PLACE, "y": PLACE, "lateness": CLOCK}.items()
}


@dataclass(frozen=True)
class Estimate:
    """One parameter's median, and its 90% intervals after and before the log."""

    name: str
    median: float
    interval: tuple[float, float]
    prior_interval: tuple[float, float]

    @property
    def relative_width(self) -> float:
        prior_width = self.prior_interval[1] - self.prior_interval[0]
        return (self.interval[1] - self.interval[0]) / prior_width if prior_width else 1.0

    @property
    def determined(self) -> bool:
        return self.relative_width < DETERMINED_BELOW


@dataclass(frozen=True)
class Posterior:
    """What a log says of a scene's uncertain parameters.

    Attributes:
        samples, prior_samples: (samples, uncertain), in physical units and equally weighted.
        effective_samples: how many independent draws `samples` is worth.
        misfit: the RMS error of the best fit's predictions, in standard deviations of the sensor's noise.
        disagreement: by how much the intervals were widened, to predict parts of the log from the rest.
        force_error: for a slow push, the best fit's mean error of the force, over the mean force.
    """

    estimates: tuple[Estimate, ...]
    samples: np.ndarray
    prior_samples: np.ndarray
    effective_samples: float
    misfit: float
    disagreement: float = 1.0
    force_error: float | None = None


def identify(scene: Scene, log: Log, *, seed: int = 0, device: str = "cpu") -> Posterior:
    """Adaptive importance sampling of prior x likelihood, in normalised coordinates."""
    if not scene.uncertain:
        cure = "List what to identify, such as `uncertain: {block.mass: {uniform: [0.1, 2]}}`."
        raise SceneError(f"is empty. {cure}", scene.path, key="uncertain")
    rng, asked, uncertain = np.random.default_rng(seed), len(scene.uncertain), dict(scene.uncertain)
    likelihood: Replay | ForceMatching
    if is_slow_push(scene, log):
        likelihood, start = ForceMatching(scene, log, DRAWS + 1, device), (np.zeros(asked), np.eye(asked))
    else:
        seen, log, tracked = through_the_camera(scene, log)
        uncertain |= unstated(scene)
        tracked = tracked if scene.control_names else []  # only the robot shows a camera's offsets
        likelihood = Replay(replace(seen, uncertain=dict(uncertain)), log, DRAWS + 1, device, tracked)
        uncertain |= CAMERA if tracked else {}
        start = _filtered(likelihood, len(uncertain), seed, device)
    prior = Prior(uncertain, device)
    found = sample(rng, lambda *points: likelihood(prior.to_physical(np.vstack(points))).T[1:], *start)
    points = found.points[resample(rng, found.weights, SAMPLES), :asked]
    prior = Prior(scene.uncertain, device)
    prior_samples = prior.to_physical(special.ndtri(qmc.LatinHypercube(asked, seed=seed).random(SAMPLES)))
    if isinstance(likelihood, Replay):
        points = with_model_error(rng, scene, points, prior_samples, likelihood.speeds)
    samples = prior.to_physical(points)
    low, median, high = np.quantile(samples, [0.05, 0.5, 0.95], axis=0).tolist()
    before = prior.to_physical(np.outer(special.ndtri([0.05, 0.95]), np.ones(asked))).T.tolist()
    estimates = map(Estimate, prior.names, median, zip(low, high, strict=True), map(tuple, before))
    fit = (likelihood.misfit, found.power**-0.5, getattr(likelihood, "force_error", None))
    return Posterior(tuple(estimates), samples, prior_samples, effective_count(found.weights), *fit)


def _filtered(replay: Replay, size: int, seed: int, device: str) -> tuple[np.ndarray, np.ndarray]:
    """Where the search starts: the online filter's jumps find a truth far out in a wide prior's tail."""
    cloud = HypothesisCloud(replay.scene, seed=seed, device=device, widens=False)
    for window in replay.windows:
        cloud.observe(*window)
    others = size - len(cloud.centre)
    return np.append(cloud.centre, np.zeros(others)), linalg.block_diag(cloud.spread, np.eye(others))
