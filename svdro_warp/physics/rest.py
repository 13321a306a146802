"""Finds bodies that a scene's settings cannot hold still, and a setting that can."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from svdro_warp.physics.simulator import Simulator
from svdro_warp.scene.model import Scene

STILL = 5e-4  # m: a body that moves less in `SECONDS` is at rest
SECONDS = 10.0
_SETTLING = 1.5  # s
_MOST_STEPS = 2_000
_FINE_STEP, _MANY_SWEEPS, _FIRMER = 0.0025, 32, 20.0


def rest_warnings(scene: Scene, *, section: str = "physics") -> list[str]:
    """A line for each body that rests under far finer settings, but moves under the scene's, with the cure.

    `section` is the part of the scene file that the scene's `dt` and `iterations` come from.
    """
    if not scene.contacts:
        return []
    fine = replace(_firmer(scene, _FIRMER), dt=min(scene.dt, _FINE_STEP), iterations=_MANY_SWEEPS)
    settled = _left_alone(fine, scene.initial_state(), _SETTLING)[-1]
    rests = _travel(fine, settled, _SETTLING) < STILL / 5
    travel = _travel(scene, settled, SECONDS)
    restless = rests & ~(travel < STILL)
    if not restless.any():
        return []
    cures = (
        text
        for text, cured in _cures(scene, section)
        if (_travel(cured, settled, SECONDS)[restless] < STILL).all()
    )
    cure = next(cures, f"Lower {section}.dt, and raise {section}.iterations and the contacts' stiffness.")
    return [
        f"'{scene.body_names[k]}' should rest, but moves {1000 * travel[k]:.1f} mm when left alone. {cure}"
        for k in np.flatnonzero(restless)
    ]


def _cures(scene: Scene, section: str) -> Iterator[tuple[str, Scene]]:
    if scene.iterations < _MANY_SWEEPS:
        sweeps = min(4 * scene.iterations, _MANY_SWEEPS)
        yield f"Set {section}.iterations to {sweeps}.", replace(scene, iterations=sweeps)
    for factor in (4.0, _FIRMER):
        yield f"Multiply its contacts' stiffness and damping by {factor:g}.", _firmer(scene, factor)
    for dt in (scene.dt / 2, scene.dt / 4):
        yield f"Set {section}.dt to {dt:g}.", replace(scene, dt=dt)


def _firmer(scene: Scene, factor: float) -> Scene:
    contacts = (
        replace(c, stiffness=factor * c.stiffness, damping=factor * c.damping) for c in scene.contacts
    )
    return replace(scene, contacts=tuple(contacts))


def _left_alone(scene: Scene, start: np.ndarray, seconds: float) -> np.ndarray:
    steps = min(max(round(seconds / scene.dt), 1), _MOST_STEPS)
    return Simulator(scene).rollout(start, np.zeros((1, steps, len(scene.control_names)))).numpy()[0]


def _travel(scene: Scene, start: np.ndarray, seconds: float) -> np.ndarray:
    """The farthest that each body gets from its start."""
    if not np.isfinite(start).all():
        return np.full(len(start), np.inf)
    return np.linalg.norm(_left_alone(scene, start, seconds)[..., :3] - start[:, :3], axis=-1).max(axis=0)
