"""The posterior over a scene's uncertain parameters, given a whole log."""

import math
from dataclasses import dataclass, replace

import numpy as np
import warp as wp

from svdro_warp.belief.draws import new_stream, stratified_draws
from svdro_warp.belief.gaussian import read_gaussian
from svdro_warp.belief.launching import upload
from svdro_warp.belief.likelihood import HypothesisCloud
from svdro_warp.belief.log import Log
from svdro_warp.belief.observers import Observers
from svdro_warp.belief.priors import STANDARD, Prior
from svdro_warp.belief.weighting import WeightedPoints
from svdro_warp.scene import Scene, SceneError

STEP = 0.001  # s at most, so that uneven time stamps fall close to a step
SHORTEST_WINDOW = 0.02  # s; faster measurements of a body are thinned out
HYPOTHESES = 128  # in each pass over the log
MOST_SEARCH_PASSES, SAMPLING_PASSES = 20, 4
# The model's errors repeat from window to window, so the larger they are, the less the log counts. The
# likelihood's power is TRUST / misfit^DISTRUST, with both set by the coverage of simulated logs.
TRUST, DISTRUST = 0.75, 1.5
FEWEST = 24  # effective samples in each pass
PROPOSAL_TAIL = 5.0
CAUTION = 0.3  # of the search's last spread is kept, so that it does not shrink before it arrives
SAMPLES = 4000
DETERMINED_BELOW = 0.5  # of the width of the prior's 90% interval

Window = tuple[np.ndarray, np.ndarray]  # the controls since the last measurement, and the next one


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
    """

    estimates: tuple[Estimate, ...]
    samples: np.ndarray
    prior_samples: np.ndarray
    effective_samples: float
    misfit: float


def identify(scene: Scene, log: Log, *, seed: int = 0, device: str = "cpu") -> Posterior:
    """Adaptive importance sampling of prior x likelihood, in normalised coordinates."""
    if not scene.uncertain:
        cure = "List what to identify, such as `uncertain: {block.mass: {uniform: [0.1, 2]}}`."
        raise SceneError(f"is empty. {cure}", scene.path, key="uncertain")
    rng = np.random.default_rng(seed)
    prior = Prior(scene.uncertain, device)
    scene = replace(scene, dt=scene.dt / math.ceil(scene.dt / STEP - 1e-6))
    windows = _windows(log, scene.dt)
    # The online filter's scouts find a truth far out in a wide prior's tail, so the search starts from it.
    cloud = HypothesisCloud(scene, seed=seed, device=device)
    for window in windows:
        cloud.observe(*window)
    likelihood = _LogLikelihood(Observers(scene, HYPOTHESES, device), windows)
    centre, spread = _search(rng, likelihood, *read_gaussian(cloud.gaussian))
    passes = [_draw_and_score(rng, likelihood, centre, spread) for _ in range(SAMPLING_PASSES)]
    points, log_ratios, scores = (np.concatenate(parts) for parts in zip(*passes, strict=True))
    power = _bearable_power(points, log_ratios, scores, FEWEST * SAMPLING_PASSES)
    weighted = WeightedPoints(points, log_ratios + power * scores)
    samples = prior.to_physical(weighted.sample(rng, SAMPLES))
    low, median, high = np.quantile(samples, [0.05, 0.5, 0.95], axis=0).tolist()
    before = prior.to_physical(np.outer([-1, 1], np.full(len(centre), STANDARD.inv_cdf(0.95)))).T.tolist()
    estimates = [
        Estimate(name, median[i], (low[i], high[i]), tuple(before[i])) for i, name in enumerate(prior.names)
    ]
    draws = wp.zeros(samples.shape, device=device)
    wp.launch(stratified_draws, 1, [new_stream(seed, b"prior", device), draws], device=device)
    prior_samples = prior.to_physical(draws.numpy())
    return Posterior(tuple(estimates), samples, prior_samples, weighted.effective_count, likelihood.misfit)


class _LogLikelihood:
    """Runs hypotheses through the whole log. The first of them sets the filter's gains for all."""

    def __init__(self, observers: Observers, windows: list[Window]) -> None:
        self._observers, self._windows = observers, windows
        upload(observers.weights, np.eye(1, HYPOTHESES)[0])
        self.misfit = 0.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        upload(self._observers.points, points)
        self._observers.restart(self._windows[0][1])
        total, misfits = np.zeros(HYPOTHESES), []
        for controls, measurement in self._windows[1:]:
            self._observers.follow(controls, measurement)
            total += self._observers.scores.numpy()
            misfits.append(float(self._observers.misfit.numpy()[0]))
        self.misfit = float(np.sqrt(np.mean(np.square(misfits))))
        return total * TRUST / max(self.misfit, 1.0) ** DISTRUST


def _search(
    rng: np.random.Generator, likelihood: _LogLikelihood, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move a Gaussian onto the posterior, in steps that each keep enough samples to fit it."""
    for _ in range(MOST_SEARCH_PASSES):
        points, log_ratios, scores = _draw_and_score(rng, likelihood, centre, spread)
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
    rng: np.random.Generator, likelihood: _LogLikelihood, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draws of a Student's t, their log ratios of prior to proposal, and their log likelihoods."""
    size, half = len(centre), HYPOTHESES // 2
    draws = rng.standard_normal((half, size)) / np.sqrt(
        rng.chisquare(PROPOSAL_TAIL, (half, 1)) / PROPOSAL_TAIL
    )
    draws = np.concatenate([draws, -draws])[: HYPOTHESES - 1]
    points = centre + draws @ spread
    log_proposal = -0.5 * (PROPOSAL_TAIL + size) * np.log1p((draws**2).sum(axis=1) / PROPOSAL_TAIL)
    log_prior = -0.5 * (points**2).sum(axis=1)
    return points, log_prior - log_proposal, likelihood(np.vstack([centre, points]))[1:]


def _windows(log: Log, dt: float) -> list[Window]:
    steps, measurements = _frames(log, dt)
    return list(zip(np.split(_controls_per_step(log, dt, steps[-1]), steps[:-1]), measurements, strict=True))


def _frames(log: Log, dt: float) -> tuple[np.ndarray, np.ndarray]:
    """The steps at which something was measured, and the measurements, thinned to `SHORTEST_WINDOW`."""
    frames: dict[int, np.ndarray] = {}
    last_kept = np.full(log.measurements.shape[1:], -np.inf)
    for time, measurement in zip(log.times, log.measurements, strict=True):
        due = np.isfinite(measurement) & (time - last_kept > SHORTEST_WINDOW - dt / 2)
        if due.any():
            frames.setdefault(round(time / dt), np.full_like(measurement, np.nan))[due] = measurement[due]
            last_kept[due] = time
    if len(frames) < 2:
        raise SceneError(
            f"lasts under {SHORTEST_WINDOW} s. Give times in seconds, and record longer.", log.path
        )
    return np.array(list(frames)), np.array(list(frames.values()))


def _controls_per_step(log: Log, dt: float, steps: int) -> np.ndarray:
    """(steps, controls): the mean over each step, so that no impulse is lost between time stamps."""
    edges = np.append(log.control_times, max(log.control_times[-1], steps * dt) + dt)
    impulses = np.cumsum(log.controls * np.diff(edges)[:, None], axis=0)
    at_steps = [np.interp(dt * np.arange(steps + 1), edges, np.append(0.0, column)) for column in impulses.T]
    return np.diff(np.reshape(at_steps, (-1, steps + 1))).T / dt
