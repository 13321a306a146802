"""The posterior over a scene's uncertain parameters, given a whole log."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from svdro_warp.belief.cloud import HypothesisCloud
from svdro_warp.belief.priors import Prior
from svdro_warp.identification.force_matching import ForceMatching, is_slow_push
from svdro_warp.identification.log import Log
from svdro_warp.identification.replay import Replay
from svdro_warp.identification.weights import WeightedPoints
from svdro_warp.scene import Scene, SceneError

HYPOTHESES = 128  # in each pass over the log
MOST_SEARCH_PASSES, SAMPLING_PASSES = 20, 4
FEWEST = 24  # effective samples in each pass
PROPOSAL_TAIL = 5.0
CAUTION = 0.3  # of the search's last spread is kept, so that it does not shrink before it arrives
CHANCE_DISAGREEMENT = 2.0  # between the parts of a log, which noise alone seldom exceeds
SAMPLES = 4000
DETERMINED_BELOW = 0.5  # of the width of the prior's 90% interval

Scorer = Callable[[np.ndarray], np.ndarray]  # (count, uncertain) normalised points to (parts, count)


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
        disagreement: how many times further apart the parts of the log put the parameters than noise would.
            The intervals have been widened by as much.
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
    rng, prior, size = np.random.default_rng(seed), Prior(scene.uncertain, device), len(scene.uncertain)
    likelihood: Replay | ForceMatching
    if is_slow_push(scene, log):
        likelihood, start = ForceMatching(scene, log, HYPOTHESES, device), (np.zeros(size), np.eye(size))
    else:
        likelihood = Replay(scene, log, HYPOTHESES, device)
        start = _filtered(likelihood, seed, device)
    weighted, disagreement = _sample(rng, lambda points: likelihood(prior.to_physical(points)), *start)
    samples = prior.to_physical(weighted.sample(rng, SAMPLES))
    low, median, high = np.quantile(samples, [0.05, 0.5, 0.95], axis=0).tolist()
    before = prior.to_physical(np.outer(special.ndtri([0.05, 0.95]), np.ones(size))).T.tolist()
    estimates = [
        Estimate(name, median[i], (low[i], high[i]), tuple(before[i])) for i, name in enumerate(prior.names)
    ]
    prior_samples = prior.to_physical(special.ndtri(qmc.LatinHypercube(size, seed=seed).random(SAMPLES)))
    fit = (likelihood.misfit, disagreement, getattr(likelihood, "force_error", None))
    return Posterior(tuple(estimates), samples, prior_samples, weighted.effective_count, *fit)


def _filtered(replay: Replay, seed: int, device: str) -> tuple[np.ndarray, np.ndarray]:
    """Where the search starts: the online filter's jumps find a truth far out in a wide prior's tail."""
    cloud = HypothesisCloud(replay.scene, seed=seed, device=device)
    for window in replay.windows:
        cloud.observe(*window)
    return cloud.centre, cloud.spread


def _sample(
    rng: np.random.Generator, score: Scorer, centre: np.ndarray, spread: np.ndarray
) -> tuple[WeightedPoints, float]:
    """The posterior, and the factor by which it was widened because the parts of the log disagree.

    Were the model right, the parts' scores would have slopes whose squares sum to about 1 in any direction,
    per standard deviation of the posterior. More is the model's error, as in a sandwich estimator.
    """
    weighted, parts = _converge(rng, score, centre, spread)
    slopes = weighted.slopes(parts)
    excess = np.linalg.norm(slopes - slopes.mean(axis=0), ord=2) ** 2
    if excess < CHANCE_DISAGREEMENT:
        return weighted, 1.0
    centre, spread = weighted.gaussian()
    return _converge(rng, lambda points: score(points) / excess, centre, spread)[0], float(excess**0.5)


def _converge(
    rng: np.random.Generator, score: Scorer, centre: np.ndarray, spread: np.ndarray
) -> tuple[WeightedPoints, np.ndarray]:
    """Samples of the posterior, and the (parts, samples) scores that weighed them."""
    centre, spread = _search(rng, score, centre, spread)
    passes = [_draw_and_score(rng, score, centre, spread) for _ in range(SAMPLING_PASSES)]
    points, log_ratios, scores = (np.concatenate(parts) for parts in zip(*passes, strict=True))
    power = _bearable_power(points, log_ratios, scores.sum(axis=1), FEWEST * SAMPLING_PASSES)
    return WeightedPoints(points, log_ratios + power * scores.sum(axis=1)), power * scores.T


def _search(
    rng: np.random.Generator, score: Scorer, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move a Gaussian onto the posterior, in steps that each keep enough samples to fit it."""
    for _ in range(MOST_SEARCH_PASSES):
        points, log_ratios, parts = _draw_and_score(rng, score, centre, spread)
        scores = parts.sum(axis=1)
        power = _bearable_power(points, log_ratios, scores, FEWEST)
        centre, fitted = WeightedPoints(points, log_ratios + power * scores).gaussian()
        spread = CAUTION * spread + (1 - CAUTION) * fitted
        if power == 1 and WeightedPoints(points, log_ratios + scores).effective_count > 2 * FEWEST:
            break
    return centre, spread


def _bearable_power(points: np.ndarray, log_ratios: np.ndarray, scores: np.ndarray, fewest: float) -> float:
    """The highest power of the likelihood that leaves `fewest` effective samples, or else the most.

    Where contact makes the likelihood jagged it stays below 1, and the intervals err on the wide side.
    """
    powers = 0.8 ** np.arange(60)
    counts = np.array(
        [WeightedPoints(points, log_ratios + power * scores).effective_count for power in powers]
    )
    return float(powers[np.argmax(counts >= min(fewest, counts.max()))])


def _draw_and_score(
    rng: np.random.Generator, score: Scorer, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws of a Student's t, their log ratios of prior to proposal, and their (draws, parts) scores."""
    size, half = len(centre), HYPOTHESES // 2
    draws = rng.standard_normal((half, size)) / np.sqrt(
        rng.chisquare(PROPOSAL_TAIL, (half, 1)) / PROPOSAL_TAIL
    )
    draws = np.concatenate([draws, -draws])[: HYPOTHESES - 1]
    points = centre + draws @ spread
    log_proposal = -0.5 * (PROPOSAL_TAIL + size) * np.log1p((draws**2).sum(axis=1) / PROPOSAL_TAIL)
    log_prior = -0.5 * (points**2).sum(axis=1)
    return points, log_prior - log_proposal, score(np.vstack([centre, points])).T[1:]
