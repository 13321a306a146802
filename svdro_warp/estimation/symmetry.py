"""The poses of a body that look the same, between which a tracker may swap."""

from typing import Any

import numpy as np

from svdro_warp.scene.geometry import tessellate
from svdro_warp.scene.geometry.rotations import conjugate, product, quaternion_of, rotation_matrix
from svdro_warp.scene.model import Body

ALIKE = 0.04  # of the body's radius: the mean distance between the corners of two equal poses
UNLIKE = 2.0  # the ratio of two principal axes' variances
SEGMENTS, SAMPLES, ROUNDS = 256, 200, 8


class Symmetry:
    """Finds them when asked, by iterative closest points, so it needs no list of shapes."""

    def __init__(self, body: Body) -> None:
        from scipy.spatial import KDTree  # slow to import, which must not wait for a flip in mid-motion

        # The corners of what collides, and of what is drawn: a symmetric mesh's pieces are seldom so.
        shapes = [tessellate(shape, segments=SEGMENTS)[0] for shape in body.shapes]
        drawn = [np.array(visual.vertices) for visual in body.visuals]
        self._outlines = [KDTree(np.concatenate(pieces)) for pieces in (shapes, drawn) if pieces]

    def equal_pose(self, pose: np.ndarray, orientation: np.ndarray) -> np.ndarray | None:
        """Another pose that looks like `pose`, and is near to `orientation`, if there is one."""
        guess = rotation_matrix(product(conjugate(pose[3:]), orientation))
        for outline in self._outlines:
            turn, shift, misfit = _onto_itself(outline, guess)
            if misfit < ALIKE and np.trace(turn) < 2.9:
                position = pose[:3] + rotation_matrix(pose[3:]) @ shift
                return np.append(position, product(pose[3:], quaternion_of(turn)))
        return None


def _onto_itself(tree: Any, turn: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The turn near this one, and the shift, that best lay the corners on each other; and how well."""
    corners = tree.data
    some, centre = corners[:: len(corners) // SAMPLES + 1], corners.mean(axis=0)
    # Such a turn mixes only principal axes of like lengths. This keeps a thin plate's two faces apart.
    spreads, axes = np.linalg.eigh(np.cov(corners.T))
    alike = np.maximum.outer(spreads, spreads) < UNLIKE * np.minimum.outer(spreads, spreads) + 1e-12
    turn = axes @ _nearest_turn(alike * (axes.T @ turn @ axes)) @ axes.T
    shift = centre - turn @ centre
    for _ in range(ROUNDS):
        nearest = corners[tree.query(some @ turn.T + shift)[1]]
        turn = _nearest_turn((nearest - nearest.mean(axis=0)).T @ some)
        shift = nearest.mean(axis=0) - turn @ some.mean(axis=0)
    radius = np.linalg.norm(corners - centre, axis=1).max()
    return turn, shift, tree.query(some @ turn.T + shift)[0].mean() / radius


def _nearest_turn(matrix: np.ndarray) -> np.ndarray:
    left, _, right = np.linalg.svd(matrix)
    return left * [1, 1, np.linalg.det(left @ right)] @ right
