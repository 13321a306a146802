"""The choice of a stroke and its length: two strokes deep, under every particle, by the scene's risk."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import warp as wp

from svdro_warp.control.pushing import scoring
from svdro_warp.control.pushing.footprints import as_pairs, to_world
from svdro_warp.control.pushing.routes import Route, on_cpu
from svdro_warp.control.pushing.strokes import FRAMES, Outcomes, StrokeModel, arc
from svdro_warp.control.pushing.travel import Passage
from svdro_warp.control.risks import Risk
from svdro_warp.physics.structs import struct_of

_TIPPING = 30  # strokes: the price of a particle under which the object tips
_BEAM = 32  # first strokes that are looked beyond
_SEQUELS = 12  # second strokes that stay in view while the first is refined and steered


@dataclass(frozen=True)
class Choice:
    """A stroke, in the object's frame, and how far to follow it."""

    outcomes: Outcomes  # of this stroke alone
    frame: int
    cost: float  # s to the goal, by the risk
    sequels: np.ndarray  # the library's most promising strokes to follow it
    shortest: int = 0  # the frame below which refining may not cut it

    @property
    def stroke(self) -> np.ndarray:
        return self.outcomes.strokes[0]

    @property
    def entry(self) -> complex:
        return self.outcomes.entries[0]


class _Priced(NamedTuple):
    """Seconds for each stroke, frame and particle."""

    outcomes: Outcomes
    in_kernels: Any
    spent: np.ndarray
    left: np.ndarray
    allowed: np.ndarray  # (strokes, frames)


def _risks(risk: Risk, costs: np.ndarray) -> np.ndarray:
    values = np.empty(len(costs), dtype=np.float32)
    risk(on_cpu(costs), on_cpu(values), on_cpu(np.empty(costs.shape, dtype=np.float32)))
    return values


def load_kernels(risk: Risk, rows: int) -> None:
    """Now, so that the first search does not wait for them."""
    wp.load_module(scoring, "cpu")
    _risks(risk, np.zeros((1, rows)))


class Search:
    """Prices strokes for one object on one route."""

    def __init__(self, model: StrokeModel, route: Route, risk: Risk) -> None:
        self.model, self.route, self._risk = model, route, risk
        finger, item, course = model.finger, model.item, route.course
        starting = finger.speed / finger.acceleration
        climb = finger.height_over(item.top) - item.push_height
        if item.push_height + climb <= finger.high[2]:
            course.hop_time, course.hop_pace = 2 * climb / finger.speed + 3 * starting, 1 / finger.speed
        else:
            course.hop_time, course.hop_pace = item.reach / finger.speed + 3 * starting, 1.6 / finger.speed
        course.speed = model.speed
        course.stroke_time = course.hop_time + 1.5 * item.reach * course.hop_pace + 0.3
        # Short strokes are slow ones.
        self._durations = on_cpu(model.lengths / model.speed + 0.3 * np.tanh(model.lengths / finger.standoff))
        self._lengths = on_cpu(model.lengths)
        self._doubts = np.zeros(len(model.library.strokes))  # s
        self._sequels = struct_of(scoring.Sequels)
        course.tipping_price = _TIPPING * course.stroke_time

    def discourage(self, stroke: np.ndarray) -> None:
        """After a stroke that did no good: avoid its like."""
        course, near = self.route.course, np.hypot(*(self.model.library.strokes[:, :2] - stroke[:2]).T)
        self._doubts += 0.5 * course.stroke_time * (near < 0.25 * self.model.item.reach)

    def encourage(self) -> None:
        self._doubts *= 0.3

    def _review_library(self) -> None:
        poses, course = self.model.library.poses, self.route.course
        self._library = self._in_kernels(replace(self.model.library, poses=poses.copy()))
        squares = (poses - poses[:, :, :1]) ** 2 @ np.array([1, 1, course.lever**2, 0], dtype=np.float32)
        scatter = scoring.FEEDBACK * np.sqrt(squares.mean(axis=-1)) + scoring.DRIFT * self.model.lengths
        tipped = np.maximum.accumulate(poses[..., 3] > course.most_tilt, axis=1)
        prices = course.tipping_price * tipped.mean(axis=-1) + scoring.RULED_OUT * tipped[..., 0]
        self._sequels.scatter, self._sequels.prices = on_cpu(scatter), on_cpu(prices + self._doubts[:, None])

    def anywhere(self, pose: np.ndarray, passage: Passage, held: Choice | None) -> Choice | None:
        """The best stroke of the library, or None if the finger can make none. `held` has a head start."""
        library, course = self.model.library, self.route.course
        self._review_library()
        ways = self._ways_in(pose, library, passage)
        reachable = np.flatnonzero(np.isfinite(ways))
        if not len(reachable):
            return None
        # An entry that another body now covers may be free after the first stroke. One in a hole never is.
        usable = np.flatnonzero(np.isfinite(library.entries))
        covered = self.route.solids(to_world(pose, library.entries[usable])) < course.entry_gap
        sequels = usable[np.isfinite(ways[usable]) | covered]

        firsts = library[reachable]
        priced = self._price(pose, firsts, (ways + self._doubts)[reachable])
        totals = _risks(self._risk, (priced.spent + priced.left).reshape(-1, self.model.rows))
        totals = np.where(priced.allowed, totals.reshape(-1, FRAMES), np.inf)
        x, y, yaw, _ = np.moveaxis(firsts.poses[:, :, 0], -1, 0)
        chosen = self._promising(pose, totals, np.hypot(np.hypot(x, y), course.lever * yaw))
        if not len(chosen):
            return None
        best = self._look_ahead(pose, priced, chosen, sequels, 0.5 * course.stroke_time)
        lengths = self.model.lengths
        shortest = np.searchsorted(lengths, 0.75 * min(lengths[best.frame], self.model.item.reach))
        best = replace(best, shortest=int(shortest))
        if held is not None:
            kept = self.near(pose, held, held.outcomes, self._ways_in(pose, held.outcomes, passage))
            if kept is not None and kept.cost < best.cost + 0.15 * course.stroke_time:
                return kept
        return best

    def _promising(self, pose: np.ndarray, totals: np.ndarray, moved: np.ndarray) -> np.ndarray:
        """(N, 2) strokes and frames: the best strokes at their best lengths, and bolder ones.

        A stroke that makes things worse may be what sets up the next, as in turning a car round. One that
        does next to nothing would only put the choice off.
        """
        reach, target, lever = self.model.item.reach, self.route.target, self.route.course.lever
        tolerance = min(target.position_tolerance, target.yaw_tolerance * lever)
        possible = np.where(np.isfinite(totals), moved, 0).max()
        wanted = min(0.3 * target.error(pose) * tolerance, 0.4 * reach)
        small = max(np.clip(0.5 * possible, 0.4 * wanted, wanted), 0.2 * tolerance)
        rows, chosen = np.arange(len(totals)), []
        for least, share in ((small, 0.5), (max(small, 3 * tolerance), 0.25), (0.7 * reach, 0.25)):
            allowed = np.where(moved >= least, totals, np.inf)
            frames = allowed.argmin(axis=1)
            best = allowed[rows, frames]
            order = np.argsort(best)[: max(round(share * _BEAM), 1)]
            order = order[np.isfinite(best[order])]
            chosen.append(np.column_stack([order, frames[order]]))
            totals[order] = np.inf
        return np.concatenate(chosen)

    def near(self, pose: np.ndarray, held: Choice, variants: Outcomes, extra: np.ndarray) -> Choice | None:
        """The best of a few variants of a stroke, which each cost `extra` seconds to begin.

        Every length near the held one is tried, and a few others.
        """
        priced, frames = self._price(pose, variants, extra), np.arange(FRAMES)
        close = (frames >= held.frame - 4) & (frames <= held.frame + 2)
        tried = np.tile(close | (frames == held.frame + 5), (len(extra), 1))
        tried[0] |= (frames % 4 == 0) | (frames < 3)
        typical = np.where(priced.allowed, priced.spent[..., 0] + priced.left[..., 0], np.inf)
        tried |= frames == typical.argmin(axis=1)[:, None]
        chosen = np.argwhere(tried & priced.allowed & (frames >= held.shortest))
        if not len(chosen):
            return None
        best = self._look_ahead(pose, priced, chosen, held.sequels, 0.0)
        return replace(best, sequels=held.sequels, shortest=held.shortest)

    def times_to_go(self, poses: np.ndarray) -> np.ndarray:
        """(N,) seconds from (N, 3) poses."""
        times = np.empty(len(poses), dtype=np.float32)
        inputs = [self.route.course, on_cpu(poses, wp.vec3), on_cpu(times)]
        wp.launch(scoring.price_poses, len(poses), inputs, device="cpu")
        return times

    def _ways_in(self, pose: np.ndarray, outcomes: Outcomes, passage: Passage) -> np.ndarray:
        """The time to each stroke's entry, infinite if the finger cannot be there."""
        usable = np.isfinite(outcomes.entries)
        entries = to_world(pose, np.where(usable, outcomes.entries, 0))
        usable &= self.route.solids(entries) >= 0.8 * self.route.course.entry_gap
        return np.where(usable, passage.times(entries), np.inf)

    def _price(self, pose: np.ndarray, outcomes: Outcomes, extra: np.ndarray) -> _Priced:
        strokes = self._in_kernels(outcomes)
        spent, left = np.empty((2, *outcomes.poses.shape[:3]), dtype=np.float32)
        inputs = [self.route.course, strokes, wp.vec3(*pose[:3]), on_cpu(spent), on_cpu(left)]
        wp.launch(scoring.price_strokes, (len(spent), spent.shape[2]), inputs, device="cpu")
        spent += extra[:, None, None]
        return _Priced(outcomes, strokes, spent, left, spent[:, :, 0] < scoring.RULED_OUT)

    def _look_ahead(
        self, pose: np.ndarray, priced: _Priced, chosen: np.ndarray, sequels: np.ndarray, spread: float
    ) -> Choice:
        spent, left = priced.spent[*chosen.T], priced.left[*chosen.T]
        best = np.empty((len(chosen), len(sequels)), dtype=np.float32)
        self._sequels.strokes, self._sequels.spread = on_cpu(sequels, int), spread
        inputs = [self.route.course, priced.in_kernels, on_cpu(chosen, wp.vec2i), self._library]
        inputs += [self._sequels, wp.vec3(*pose[:3]), on_cpu(best), on_cpu(left)]
        wp.launch(scoring.price_sequels, len(chosen), inputs, device="cpu")
        values = _risks(self._risk, spent + left)
        winner = int(values.argmin())
        stroke, frame = chosen[winner]
        promising = sequels[np.argsort(best[winner])[:_SEQUELS]]
        return Choice(priced.outcomes[[stroke]], int(frame), float(values[winner]), promising)

    def _in_kernels(self, outcomes: Outcomes) -> Any:
        return struct_of(
            scoring.Strokes,
            poses=on_cpu(outcomes.poses, wp.vec4),
            fingers=on_cpu(as_pairs(arc(outcomes.strokes, self.model.lengths)), wp.vec2),
            entries=on_cpu(as_pairs(outcomes.entries), wp.vec2),
            lengths=self._lengths,
            durations=self._durations,
        )
