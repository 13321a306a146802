"""Finds the candidate of least risk without rolling every one out under every particle.

In a heat, all candidates meet two particles: those under which the last final was costliest and cheapest.
The best few, and always the plan as it stands, meet the other particles in a final, which the risk judges.
"""

from collections.abc import Callable

import numpy as np
import warp as wp

from svdro_warp.control.optimizers.sampling import copy_plan
from svdro_warp.control.risks import Risk
from svdro_warp.physics import RolloutBatch
from svdro_warp.physics.launches import record, upload
from svdro_warp.physics.structs import struct_of

wp.set_module_options({"enable_backward": False, "max_unroll": 0})

HEAT_PARTICLES = 2
BLOCK = 32  # rollouts that take no longer than one. It is the same on all hardware, and so are the results
FEWEST_FINALISTS, FINALIST_SHARE = 6, 1 / 8
WORTHWHILE = 0.7  # of the blocks that trying every pairing takes
NEGLIGIBLE = 1e-3  # a particle's weight in the risk


@wp.struct
class Scoreboard:
    """A *row* is one of the belief's parameter sets."""

    order: wp.array[int]  # the rows: those of the heat, and then those of the final
    second_counts: wp.array[int]  # (1,): 0 if the risk gave weight to the heat's first row alone
    terminal: wp.array[float]  # (candidates,), the cost that is the same under every row
    heat_costs: wp.array2d[float]  # (candidates, HEAT_PARTICLES)
    finalists: wp.array[int]  # their places among the candidates
    final_costs: wp.array2d[float]  # (finalists, the other rows)
    costs: wp.array2d[float]  # (finalists, rows), in the belief's order
    values: wp.array[float]  # (finalists,)
    weights: wp.array2d[float]  # (finalists, rows)


@wp.kernel
def _line_up(board: Scoreboard, parameters: wp.array2d[float], ordered_out: wp.array2d[float]) -> None:
    for i in range(parameters.shape[0]):
        for k in range(parameters.shape[1]):
            ordered_out[i, k] = parameters[board.order[i], k]


@wp.kernel
def _qualify(
    board: Scoreboard, candidates: wp.array3d[float], scores: wp.array[float], plans_out: wp.array3d[float]
) -> None:
    """Candidate 0, and then the others in order of their cost in the heat. NaN marks one that is taken."""
    for c in range(scores.shape[0]):
        second = float(board.second_counts[0])
        score = board.heat_costs[c, 0] + second * board.heat_costs[c, 1] + (1.0 + second) * board.terminal[c]
        scores[c] = wp.where(wp.isfinite(score), score, wp.inf)
    best = int(0)
    for f in range(plans_out.shape[0]):
        board.finalists[f] = best
        copy_plan(candidates[best], plans_out[f])
        scores[best] = wp.nan
        for c in range(scores.shape[0]):
            if wp.isnan(scores[best]) or scores[c] < scores[best]:
                best = c


@wp.kernel
def _gather_costs(board: Scoreboard) -> None:
    f = wp.tid()
    for i in range(HEAT_PARTICLES):
        board.costs[f, board.order[i]] = board.heat_costs[board.finalists[f], i]
    for i in range(board.final_costs.shape[1]):
        board.costs[f, board.order[HEAT_PARTICLES + i]] = board.final_costs[f, i]


@wp.func
def _extreme_row(board: Scoreboard, sign: float, taken: int) -> int:
    """The costliest row, or with a negative sign the cheapest, that the risk gives any weight. Else -1."""
    best, best_total = int(-1), float(-wp.inf)
    for row in range(board.order.shape[0]):
        total, weight = float(0.0), float(0.0)
        for f in range(board.values.shape[0]):
            if wp.isfinite(board.values[f]):
                total += sign * board.costs[f, row]
                weight += wp.abs(board.weights[f, row])
        if row != taken and weight > NEGLIGIBLE and total > best_total:
            best, best_total = row, total
    return best


@wp.kernel
def _conclude(board: Scoreboard, values_out: wp.array[float]) -> None:
    """Publish the finalists' values, and choose the rows of the next heat."""
    for c in range(values_out.shape[0]):
        values_out[c] = wp.inf
    for f in range(board.values.shape[0]):
        values_out[board.finalists[f]] = board.values[f]
    first = wp.max(_extreme_row(board, 1.0, -1), 0)
    second = _extreme_row(board, -1.0, first)
    board.second_counts[0] = wp.where(second >= 0, 1, 0)
    board.order[0] = first
    board.order[1] = wp.where(second >= 0, second, (first + 1) % board.order.shape[0])
    place = int(HEAT_PARTICLES)
    for row in range(board.order.shape[0]):
        if row != board.order[0] and row != board.order[1]:
            board.order[place] = row
            place += 1


def finalists_of(candidates: int, rows: int) -> int:
    """As many as fill the final's blocks, or none if a race would save too little."""
    others = rows - HEAT_PARTICLES
    if others < 1:
        return 0
    final = _blocks(max(FEWEST_FINALISTS, FINALIST_SHARE * candidates) * others)
    saves = _blocks(candidates * HEAT_PARTICLES) + final <= WORTHWHILE * _blocks(candidates * rows)
    return final * BLOCK // others if saves else 0


def _blocks(rollouts: float) -> int:
    return int(np.ceil(rollouts / BLOCK))


class Race:
    """Reads `candidates` and `parameters` anew each time, and fills `values`: +inf for all but the finalists.

    `rollouts(plans, parameters)` makes a batch of every pairing of the two.

    Attributes:
        steps: the physics steps of one race.
    """

    def __init__(
        self,
        rollouts: Callable[[wp.array, wp.array], RolloutBatch],
        candidates: wp.array,
        parameters: wp.array,
        risk: Risk,
        terminal: wp.array,
        values: wp.array,
    ) -> None:
        device, rows = values.device, len(parameters)
        finalists = finalists_of(len(candidates), rows)
        ordered = wp.zeros_like(parameters)  # as in `Scoreboard.order`
        plans = wp.zeros((finalists, *candidates.shape[1:]), dtype=float, device=device)
        self._heat = heat = rollouts(candidates, ordered[:HEAT_PARTICLES])
        self._final = final = rollouts(plans, ordered[HEAT_PARTICLES:])
        self.steps = (heat.size + final.size) * heat.steps
        self._board = board = struct_of(
            Scoreboard,
            order=wp.zeros(rows, dtype=int, device=device),
            second_counts=wp.zeros(1, dtype=int, device=device),
            terminal=terminal,
            heat_costs=heat.costs.reshape((len(candidates), -1)),
            finalists=wp.zeros(finalists, dtype=int, device=device),
            final_costs=final.costs.reshape((finalists, -1)),
            costs=wp.zeros((finalists, rows), dtype=float, device=device),
            values=wp.zeros(finalists, dtype=float, device=device),
            weights=wp.zeros((finalists, rows), dtype=float, device=device),
        )
        self._risk = risk
        self._line_up = record(_line_up, 1, board, parameters, ordered, device=device)
        self._qualify = record(_qualify, 1, board, candidates, wp.zeros_like(values), plans, device=device)
        self._gather_costs = record(_gather_costs, finalists, board, device=device)
        self._conclude = record(_conclude, 1, board, values, device=device)
        self.reset()

    def reset(self) -> None:
        upload(self._board.order, np.arange(len(self._board.order)))
        upload(self._board.second_counts, 1)

    def run(self) -> None:
        self._line_up()
        self._heat.forward()
        self._qualify()
        self._final.forward()
        self._gather_costs()
        self._risk(self._board.costs, self._board.values, self._board.weights)
        self._conclude()
