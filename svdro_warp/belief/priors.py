"""A scene's prior over its uncertain parameters, as a map from N(0, I) to physical values."""

import math
from collections.abc import Mapping
from statistics import NormalDist

import numpy as np
import warp as wp

from svdro_warp.belief import stein
from svdro_warp.scene.edit import lower_bound
from svdro_warp.scene.sections import Distribution

STANDARD = NormalDist()


class Prior:
    """Independent uniform, log-uniform and normal marginals, in the order of `uncertain`."""

    def __init__(self, uncertain: Mapping[str, Distribution], device: str = "cpu") -> None:
        self.names = list(uncertain)
        self.device = device
        marginals = [_marginal(prior, lower_bound(name)) for name, prior in uncertain.items()]
        self.mean = np.array([_mean(marginal) for marginal in marginals])
        self.marginals = wp.array(marginals, dtype=stein.Marginal, device=device) if marginals else None

    def to_physical(self, normalised: np.ndarray) -> np.ndarray:
        """(rows, uncertain) normalised coordinates in physical units. This reads back."""
        values = wp.array(normalised, dtype=float, device=self.device)
        wp.launch(stein.to_physical, values.shape, [self.marginals, values, values], device=self.device)
        return values.numpy().astype(float)


def _marginal(prior: Distribution, lower: float) -> stein.Marginal:
    marginal = stein.Marginal()
    if prior.uniform is not None:
        marginal.kind, (marginal.a, marginal.b) = stein.UNIFORM, prior.uniform
    elif prior.log_uniform is not None:
        marginal.kind, (marginal.a, marginal.b) = stein.LOG_UNIFORM, prior.log_uniform
    elif prior.normal is not None:
        marginal.kind, (marginal.a, marginal.b) = stein.NORMAL, prior.normal
        marginal.kept = STANDARD.cdf((marginal.a - lower) / marginal.b) if marginal.b > 0 else 1.0
    return marginal


def _mean(marginal: stein.Marginal) -> float:
    a, b = marginal.a, marginal.b
    if marginal.kind == stein.NORMAL:
        return a if marginal.kept == 1 else a + b * STANDARD.pdf(a / b) / marginal.kept
    if marginal.kind == stein.LOG_UNIFORM and b > a:
        return (b - a) / math.log(b / a)
    return (a + b) / 2
