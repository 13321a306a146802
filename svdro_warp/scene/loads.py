"""What each contact has to carry, which sets its stiffness and damping where the file gives none."""

import numpy as np

from svdro_warp.scene.geometry import bounds
from svdro_warp.scene.joints import ancestors
from svdro_warp.scene.model import Body

NOMINAL_LOAD = 0.6  # kg: what the default stiffness carries on one point, sinking by 0.3 mm
STACKED = 4.0  # the layers of a stack each sink and lean, and the top moves by their sum
RIGID = 20.0  # on a driven tray, a tall object then tips within a few percent of where a rigid one would


class Loads:
    """The mass that rests on each body as the scene starts, judged by their bounding boxes."""

    def __init__(self, bodies: tuple[Body, ...]) -> None:
        self._bodies = {body.name: body for body in bodies}
        heavy = [body for body in bodies if "z" in body.free and not (body.gravity_compensated or body.joint)]
        boxes = {body.name: _box(body) for body in heavy}
        roots = [[k, *ancestors(bodies, k)][-1] for k in range(len(bodies))]
        # Any part of a tree may carry all of it that moves.
        trees = np.bincount(roots, [body.mass * bool(body.free) for body in bodies])
        moving = (k for k, body in enumerate(bodies) if body.free and not body.drive)
        self._loads = {bodies[k].name: float(trees[roots[k]]) for k in moving}
        self._slenderness = {name: _slenderness(box) for name, box in boxes.items()}
        self._stacked: set[str] = set()
        above: dict[str, set[str]] = {}
        for name in sorted(boxes, key=lambda name: -boxes[name][0, 2]):
            direct = {other for other in above if _is_over(boxes[other], boxes[name])}
            above[name] = direct.union(*(above[other] for other in direct))
            self._loads[name] += sum(self._bodies[other].mass for other in sorted(above[name]))
            self._stacked |= {name, *direct} if direct else set()

    def firmness(self, first: str, second: str) -> float:
        """The multiple of the default stiffness and damping for a pair."""
        load = min((self._loads[name] for name in (first, second) if name in self._loads), default=0.0)
        factor = load / NOMINAL_LOAD * (STACKED if self._stacked & {first, second} else 1.0)
        if self._is_fixed(first) or self._is_fixed(second):
            factor *= max(self._slenderness.get(name, 1.0) for name in (first, second))
        return max(factor, RIGID if self._is_tray(first) or self._is_tray(second) else 1.0)

    def _is_fixed(self, name: str) -> bool:
        return name not in self._bodies or not self._bodies[name].free

    def _is_tray(self, name: str) -> bool:
        body = self._bodies.get(name)
        return bool(body and body.drive and {shape.kind for shape in body.shapes} - {"sphere", "capsule"})


def _box(body: Body) -> np.ndarray:
    return bounds(body.shapes, body.orientation) + body.position


def _slenderness(box: np.ndarray) -> float:
    """A tall body's top moves by this multiple of how unevenly its base sinks."""
    size = box[1] - box[0]
    return max(float(size[2] / size[:2].min()), 1.0)


def _is_over(upper: np.ndarray, lower: np.ndarray) -> bool:
    overlaps = (upper[0, :2] < lower[1, :2]).all() and (lower[0, :2] < upper[1, :2]).all()
    return bool(overlaps and upper[0, 2] > lower[:, 2].mean())
