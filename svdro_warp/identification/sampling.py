"""Adaptive multiple importance sampling (Cornuet et al. 2012), trusting a log as far as it predicts itself.

Points are in normalised coordinates, in which the prior is N(0, I).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from svdro_warp.belief.gaussian import fit_gaussian
from svdro_warp.belief.resampling import effective_count, normalised

DRAWS = 127  # in each pass over the log
MOST_SEARCH_PASSES, SAMPLING_PASSES = 12, 10
FEWEST = 24  # effective samples in each pass of the search
ENOUGH = 60  # and in all
TAIL = 5.0  # degrees of freedom of the proposals
CAUTION = 0.3  # of the last spread is kept, so that it does not shrink before it arrives
POWERS = 0.8 ** np.arange(40)
CHANCE = 1.0  # nats by which one power may predict better than another, by luck

# A reference point and (count, size) others, to their (count, parts) log likelihoods.
Scorer = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Samples(NamedTuple):
    points: np.ndarray
    weights: np.ndarray
    power: float  # that the likelihood was raised to, because the parts of the log disagree


def sample(rng: np.random.Generator, score: Scorer, centre: np.ndarray, spread: np.ndarray) -> Samples:
    """The first passes reach out to the prior, and stay in the pool: a lucky peak cannot pass for all."""
    best, narrow = _search(rng, score, centre, spread)
    shares = (0.0, 0.5, 0.8, 1.0)
    proposals = [_proposal(x * best, x * narrow + (1 - x) * np.eye(len(best))) for x in shares]
    drawn, scored = [], []
    for index in range(SAMPLING_PASSES):
        drawn.append(proposals[index].rvs(DRAWS, random_state=rng).reshape(DRAWS, -1))
        scored.append(score(best, drawn[-1]))
        if len(drawn) == len(proposals):
            points, parts = np.concatenate(drawn), np.concatenate(scored)
            log_ratios = _log_prior(points) - logsumexp([each.logpdf(points) for each in proposals], axis=0)
            trust = _predictive_power(log_ratios, parts)
            fewest = ENOUGH if len(drawn) == SAMPLING_PASSES else ENOUGH / 2
            weights = _bearable(log_ratios, trust * parts.sum(axis=1), fewest)[0]
            proposals.append(_proposal(*fit_gaussian(points, weights)))
    return Samples(points, weights, trust)


def _search(
    rng: np.random.Generator, score: Scorer, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move a Gaussian onto the posterior, in steps that each keep enough samples to fit it."""
    for _ in range(MOST_SEARCH_PASSES):
        proposal = _proposal(centre, spread)
        points = proposal.rvs(DRAWS, random_state=rng).reshape(DRAWS, -1)
        log_ratios, parts = _log_prior(points) - proposal.logpdf(points), score(centre, points)
        scores = _predictive_power(log_ratios, parts) * parts.sum(axis=1)
        weights, power = _bearable(log_ratios, scores, FEWEST)
        centre, fitted = fit_gaussian(points, weights)
        spread = CAUTION * spread + (1 - CAUTION) * fitted
        if power == 1:
            break
    return centre, spread


def _predictive_power(log_ratios: np.ndarray, parts: np.ndarray) -> float:
    """The highest power of the likelihood under which a fit to the rest predicts each part about best."""
    others = parts.sum(axis=1, keepdims=True) - parts
    fits = log_ratios[:, None] + POWERS[:, None, None] * others
    held_out = (logsumexp(fits + parts, axis=1) - logsumexp(fits, axis=1)).sum(axis=1)
    return float(POWERS[np.argmax(held_out >= held_out.max() - CHANCE)])


def _bearable(log_ratios: np.ndarray, scores: np.ndarray, fewest: float) -> tuple[np.ndarray, float]:
    """Weights under the highest power that leaves `fewest` effective samples, or else the most; and it.

    Where contact makes the likelihood jagged it stays below 1, and the intervals err on the wide side.
    """
    weights = [np.exp(normalised(log_ratios + power * scores)) for power in POWERS]
    counts = np.array(list(map(effective_count, weights)))
    chosen = int(np.argmax(counts >= min(fewest, counts.max())))
    return weights[chosen], float(POWERS[chosen])


def _proposal(centre: np.ndarray, spread: np.ndarray) -> stats.multivariate_t:
    return stats.multivariate_t(centre, spread @ spread.T + 1e-7 * np.eye(len(centre)), df=TAIL)


def _log_prior(points: np.ndarray) -> np.ndarray:
    return -0.5 * (points**2).sum(axis=1)
