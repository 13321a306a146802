"""A scene's prior over its uncertain parameters, as a map from N(0, I) to physical values."""

import math
from collections.abc import Mapping
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import warp as wp

from svdro_warp.belief import stein
from svdro_warp.scene.edit import lower_bound, upper_bound
from svdro_warp.scene.format.sections import Distribution
from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.model import Scene

INERTIA_FACTORS = (0.5, 2.0)  # of the inertia that its shape and mass give a body


class PerKilogram(Distribution):
    """Of a body's inertia divided by its mass, which is uncertain too."""


class Prior:
    """Uniform, log-uniform and normal marginals, in the order of `uncertain`."""

    def __init__(self, uncertain: Mapping[str, Distribution], device: str = "cpu") -> None:
        self.names = list(uncertain)
        self.device = device
        marginals = [
            _marginal(prior, lower_bound(name), upper_bound(name)) for name, prior in uncertain.items()
        ]
        self.mean = np.array([_mean(marginal) for marginal in marginals])
        for column, (name, prior) in enumerate(uncertain.items()):
            if prior.correlation:
                partner, marginals[column].correlation = prior.correlation
                marginals[column].partner = self.names.index(partner)
            if isinstance(prior, PerKilogram):
                marginals[column].per = mass = self.names.index(f"{name.rpartition('.')[0]}.mass")
                self.mean[column] *= self.mean[mass]
        self.marginals = wp.array(marginals, dtype=stein.Marginal, device=device) if marginals else None

    def to_physical(self, normalised: np.ndarray) -> np.ndarray:
        """(rows, uncertain) normalised coordinates in physical units. This reads back."""
        values = wp.array(normalised, dtype=float, device=self.device)
        physical = wp.empty_like(values)
        wp.launch(stein.to_physical, values.shape, [self.marginals, values, physical], device=self.device)
        return physical.numpy().astype(float)


def _marginal(prior: Distribution, lower: float, upper: float) -> stein.Marginal:
    marginal = stein.Marginal()
    marginal.upper, marginal.per = upper, -1
    if prior.uniform is not None:
        marginal.kind, (marginal.a, marginal.b) = stein.UNIFORM, prior.uniform
    elif prior.log_uniform is not None:
        marginal.kind, (marginal.a, marginal.b) = stein.LOG_UNIFORM, prior.log_uniform
    elif prior.normal is not None:
        marginal.kind, (marginal.a, marginal.b) = stein.NORMAL, prior.normal
        marginal.kept = NormalDist().cdf((marginal.a - lower) / marginal.b) if marginal.b > 0 else 1.0
    return marginal


def _mean(marginal: stein.Marginal) -> float:
    a, b = marginal.a, marginal.b
    if marginal.kind == stein.NORMAL:
        return a if marginal.kept == 1 else a + b * NormalDist().pdf(a / b) / marginal.kept
    if marginal.kind == stein.LOG_UNIFORM and b > a:
        return (b - a) / math.log(b / a)
    return (a + b) / 2


def with_plausible_inertias(scene: Scene) -> Scene:
    """The scene with a prior from its shape for each body that can tip, where its own prior says nothing.

    A prior that allows more inertia than the body's size does would make it seem too slow to fall, and
    nothing shows otherwise until it has.
    """
    failures = scene.task.failures.values() if scene.task else ()
    uncertain = dict(scene.uncertain)
    for body in (b for b in scene.bodies if any(f.body == b.name and f.tilt_over for f in failures)):
        name, mass = f"{body.name}.inertia", f"{body.name}.mass"
        if name not in uncertain:
            continue
        typical = _mean(_marginal(uncertain[mass], 0.0, math.inf)) if mass in uncertain else body.mass
        prior = uncertain[name]
        highest = prior.normal[0] + 2 * prior.normal[1] if prior.normal else getattr(prior, prior.kind)[1]
        if highest > typical * np.sum(np.ptp(bounds(body.shapes), axis=0) ** 2) / 4:
            kind, unit = (PerKilogram, body.mass) if mass in uncertain else (Distribution, 1.0)
            low, high = (factor * body.largest_moment / unit for factor in INERTIA_FACTORS)
            uncertain[name] = kind(log_uniform=(low, high))
    return replace(scene, uncertain=uncertain)
