"""Pokes to try: scattered over a body, aimed at a move of it, or near others."""

import numpy as np

from svdro_warp.control.pushing.pokes import TOP, UNUSED, UP, PokeModel, Pokes
from svdro_warp.scene.geometry.rotations import rotation_matrix, turned
from svdro_warp.scene.geometry.vectors import unit

_TRIED = 16  # spots, of which an aimed poke takes the best


def _any_spots(model: PokeModel, rng: np.random.Generator, *shape: int) -> np.ndarray:
    return np.stack([rng.choice(free if len(free) else [UNUSED], shape) for free in model.free], axis=-1)


def scattered(model: PokeModel, rng: np.random.Generator, count: int) -> Pokes:
    """About the inward normal. On a top, they mostly drag."""
    spots = _any_spots(model, rng, count)
    normals = model.normals[spots]
    slant = rng.normal(size=normals.shape) * np.where(normals[..., 2:] > TOP, 1.2, 0.4)
    first = unit(slant - normals + 0.2 * UP)
    last = unit(first + rng.normal(0, 0.5, normals.shape))
    lengths = 2 * model.size * np.where(rng.random((count, 1)) < 0.7, 1, 0.15) * rng.random(spots.shape)
    return _paced(model, rng, spots, first, last, lengths)


def aimed(model: PokeModel, rng: np.random.Generator, wishes: np.ndarray) -> Pokes:
    """Each finger follows the arc of a spot that faces the way it should go, or drags one on top."""
    (turns, about, shifts), count = wishes, wishes.shape[1]
    spots = _any_spots(model, rng, count, _TRIED)
    half = rotation_matrix(turned(np.array([0.0, 0, 0, 1]), turns / 2))[:, None]
    entries = model.entries(spots)
    arms = entries - about[:, None, None]
    back = half.swapaxes(-1, -2)
    chords = arms @ back @ back - arms + shifts[:, None, None]
    first, last = unit(chords @ half), unit(chords @ back)
    merits = -(first * model.normals[spots]).sum(axis=-1) + rng.normal(0, 0.05, spots.shape)
    if len(model.tools) == 1 and model.table.items[model.index].loose:  # it slides where the push points
        askew = np.cross(entries - model.centre, first)[..., 2] / model.size
        merits -= rng.random((count, 1, 1)) * (3 * np.abs(askew) - 3 * first[..., 2].clip(max=0))
    drags = rng.random((count, 1, 1)) < 0.25
    merits = np.where(drags, model.normals[spots, 2] + 0.05 * merits, merits)
    best = np.arange(count)[:, None], merits.argmax(axis=1), np.arange(len(model.tools))
    pressing = (rng.uniform(0, 0.7, (count, 1, 1)) ** 2 + 0.15 * drags) * model.normals[spots[best]]
    shares = np.where(rng.random(count) < 0.5, rng.normal(1, 0.1, count), rng.random(count) ** 2)
    lengths = shares[:, None] * np.linalg.norm(chords[best], axis=-1)
    lengths *= np.linalg.norm(first[best] - pressing, axis=-1) ** drags[:, 0]
    return _paced(model, rng, spots[best], first[best] - pressing, last[best] - pressing, lengths)


def levered(model: PokeModel, rng: np.random.Generator, ways: np.ndarray) -> Pokes:
    """Press on the top, over the edge of the base that faces each way, drag it outward and bear down.

    The press gives grip, so this stands a body on its end where a push from behind would only slide it.
    """
    count, finger, arms = len(ways), model.table.finger, model.points - model.centre
    height, edges = np.ptp(arms[:, 2]), arms[((ways - 2 * UP) @ arms.T).argmax(axis=1)]
    out = (edges * ways).sum(axis=1) - height * rng.uniform(-0.05, 0.3, count)
    aims = model.centre + out[:, None] * ways + (arms[:, 2].max() + finger.radius + finger.standoff) * UP
    spots = _spots_near(model, aims[:, None], np.tile(np.arange(len(model.tools)) == 0, (count, 1)))
    dips = rng.uniform((0.1, 1.0), (0.7, 1.9), (count, 2)).T[..., None, None]
    first, last = np.cos(dips) * ways[:, None].repeat(len(model.tools), axis=1) - np.sin(dips) * UP
    lengths = (height + finger.radius) * rng.uniform(1.0, 1.9, (count, 1))
    pace, braking = rng.uniform((0.4, -2.5), (1.2, 0.3), (count, 2)).T
    return model.feasible(spots, first, last, lengths, model.speed * pace, np.exp(braking))


def _paced(model: PokeModel, rng: np.random.Generator, spots: np.ndarray, *curves: np.ndarray) -> Pokes:
    count, fingers = spots.shape
    used = rng.random(spots.shape) < 0.7
    used[range(count), rng.choice([k for k in range(fingers) if len(model.free[k])], count)] = True
    pace, braking = rng.uniform((0.1, -3), (1.2, 2), (count, 2)).T
    return model.feasible(np.where(used, spots, UNUSED), *curves, model.speed * pace, np.exp(braking))


def varied(
    model: PokeModel, rng: np.random.Generator, pokes: Pokes, widest: float, *, in_place: bool
) -> Pokes:
    scale = widest * np.exp(rng.uniform(-2.5, 0, (len(pokes), 1, 1)))
    noise = scale * (rng.normal(size=(len(pokes), 1, 12)) + 0.4 * rng.normal(size=(*pokes.spots.shape, 12)))
    noise *= rng.random((len(pokes), 1, 12)) < 0.6
    aims = model.entries(pokes.spots) + 0.6 * model.size * noise[..., :3]
    spots = pokes.spots if in_place else _spots_near(model, aims, pokes.spots != UNUSED)
    first, last = pokes.first + noise[..., 3:6], pokes.last + noise[..., 3:6] + noise[..., 6:9]
    paces = pokes.speeds * np.exp(noise[:, 0, 9]), pokes.braking * np.exp(2 * noise[:, 0, 10])
    return model.feasible(spots, first, last, pokes.lengths * np.exp(noise[..., 11]), *paces)


def _spots_near(model: PokeModel, aims: np.ndarray, used: np.ndarray) -> np.ndarray:
    """(N, fingers): the free spots whose entries are nearest to (N, fingers, 3) places."""
    spots = np.full(used.shape, UNUSED)
    for k, free in enumerate(model.free):
        if len(free):
            places = model.entries(free[:, None])[:, k]
            spots[:, k] = free[((places**2).sum(axis=1) - 2 * aims[:, k] @ places.T).argmin(axis=1)]
    return np.where(used, spots, UNUSED)
