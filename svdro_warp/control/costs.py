"""The scene's named cost terms, as the table that the rollout kernel sums."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import warp as wp

from svdro_warp.control.automatic_costs import LEAN, failure_costs, goal_costs, radius_of
from svdro_warp.physics import Simulator, layout
from svdro_warp.physics.batch import FusedCost, cost_kernels
from svdro_warp.physics.structs import struct_array, struct_of
from svdro_warp.physics.variant import specialise
from svdro_warp.scene import Scene, suggest
from svdro_warp.scene.format.sections import Cost, Goal
from svdro_warp.scene.geometry.rotations import quaternion_of
from svdro_warp.scene.geometry.vectors import unit
from svdro_warp.scene.goals import goal_rotation

SAMPLE_PERIOD = 0.02  # s between samples of the running cost

_GOAL_TERMS = {"goal_position": "position", "goal_orientation": "orientation"}
_GAP_TERMS = ("distance", "clearance")
_PAIR_TERMS = (*_GAP_TERMS, "contact_force")
_STATE_TERMS = ("position", "tilt", "behind", "velocity", "angular_velocity", "force", "torque")
_registered: dict[str, wp.Function] = {}


def register_cost_term(name: str, residual: wp.Function) -> None:
    """Let scenes use `term: name`.

    `residual` is a `wp.func` of `(body: Any, other: Any, target: Any)` that returns a 3-vector.
    It is compiled into the rollout kernel, on the SIMD lanes.
    """
    if not isinstance(residual, wp.Function) or len(residual.input_types) != 3:
        raise TypeError("A cost term must be a @wp.func of (body, other, target) that returns a wp.vec3.")
    if name in (*_GOAL_TERMS, *_PAIR_TERMS, *_STATE_TERMS):
        raise ValueError(f"'{name}' is a built-in cost term. Choose another name.")
    _registered[name] = residual


def _check(scene: Scene, name: str, cost: Cost) -> None:
    key = f"task.costs.{name}"
    valid = [*_GOAL_TERMS, *_STATE_TERMS, *_PAIR_TERMS, *_registered]
    if cost.term not in valid:
        raise scene.error(f"{key}.term", f"'{cost.term}' is not a cost term. {suggest(cost.term, valid)}")
    if cost.term in _GOAL_TERMS and (cost.body or cost.other):
        raise scene.error(key, f"'{cost.term}' takes its bodies from the goal. Remove body and other.")
    if cost.term not in _GOAL_TERMS and cost.body is None:
        raise scene.error(key, f"'{cost.term}' needs a body. Add `body: <name>`.")
    if cost.term in _PAIR_TERMS and cost.other is None:
        raise scene.error(key, f"'{cost.term}' is between two bodies. Add `other: <name>`.")
    goals = scene.task.goals if scene.task else ()
    if cost.term == "behind" and cost.other is None and any(goal.relative_to for goal in goals):
        raise scene.error(key, "'behind' follows only goals in the world's frame. Give it other and target.")


def checked_costs(scene: Scene) -> dict[str, Cost]:
    """The scene's cost terms, added to those that follow from its goals unless it has a goal term."""
    if scene.task is None:
        raise scene.error("task", "a cost needs a task. Add one, with at least one goal.")
    costs = scene.task.costs
    if not any(cost.term in _GOAL_TERMS for cost in costs.values()):
        costs = goal_costs(scene) | costs
    for name, cost in costs.items():
        _check(scene, name, cost)
    return costs


def check_goal(scene: Scene, goal: Goal) -> None:
    if not isinstance(goal, Goal):
        raise TypeError(f"goal: expected a svdro_warp.Goal; got {type(goal).__name__}.")
    for name in (goal.body, goal.relative_to):
        if name is not None and name not in scene.body_names:
            raise ValueError(f"goal: '{name}' is not a body. {suggest(name, scene.body_names)}")


class CostModel:
    """A scene's cost for its current goal. Give `fused` to a `RolloutBatch` of the same simulator.

    Without `terminal`, it is the running cost alone, which adds up over the segments of a trajectory.
    A controller's is `with_failures`, which adds a wall of cost before each of `task.failures`.
    """

    def __init__(self, simulator: Simulator, *, terminal: bool = True, with_failures: bool = False) -> None:
        scene = simulator.scene
        self.simulator, self._terminal = simulator, terminal
        self.task_costs = costs = checked_costs(scene)
        self._costs = costs | (failure_costs(scene, costs) if with_failures else {})
        assert scene.task is not None
        self._types = types = specialise("svdro_warp.physics.kernels.terms", simulator.variant.bits)
        custom = sorted({cost.term for cost in self._costs.values()} & set(_registered))
        self._kinds = {name: kind for kind, name in enumerate([*types.BUILT_IN, *custom])}
        self._kinds |= {
            LEAN: self._kinds["orientation"],
            "distance": types.DISTANCE,
            "clearance": types.CLEARANCE,
            "contact_force": types.CONTACT_FORCE,
        }

        shapes: list[dict[str, Any]] = []
        self._shape_ranges = {}
        for name, cost in self._costs.items():
            queries = self._distance_queries(cost) if cost.term in _GAP_TERMS else []
            self._shape_ranges[name] = (len(shapes), len(shapes) + len(queries))
            shapes += queries
        self._goal_slots = len(scene.bodies) if scene.task.together else 1
        self._goals = scene.task.stages[0]
        self._terms = self._term_table(self._goals)
        argument = struct_of(
            types.Cost,
            terms=self._terms,
            shapes=struct_array(types.FeaturePair, shapes, simulator.device),
            dt=scene.dt,
            every=max(round(SAMPLE_PERIOD / scene.dt), 1),
        )
        kernels = cost_kernels(simulator.variant.bits, tuple(_registered[name] for name in custom))
        self.fused = FusedCost(*kernels, argument, slots=len(shapes))

    def set_goal(self, goal: Goal, *others: Goal) -> None:
        """Follow this goal, and under `task.together` the others too."""
        for each in (goal, *others):
            check_goal(self.simulator.scene, each)
        self._goals = (goal, *others)
        wp.copy(self._terms, self._term_table(self._goals))
        vars(self).pop("price_of_time", None)

    @cached_property
    def price_of_time(self) -> float:
        """Of a second that is left to go: twice what the goal terms can change by in a second's move.

        So a move that first takes an object away from its goal, to save time later, is worth making.
        """
        scene = self.simulator.scene
        size = min(radius_of(scene.bodies[scene.body_names.index(goal.body)]) for goal in self._goals)
        speed = max((body.drive.speed for body in scene.driven if body.drive), default=1.0)
        per_metre = sum(
            (cost.weight * scene.controller.horizon / 2 + cost.terminal)
            / (size if cost.term == "goal_orientation" else 1.0)
            for cost in self.task_costs.values()
            if cost.term in _GOAL_TERMS
        )
        return 2 * speed * per_metre

    def set_weights(self, costs: Mapping[str, Cost]) -> None:
        """Take the `weight` and `terminal` of these terms, by name."""
        for name in costs.keys() - self.task_costs.keys():
            raise ValueError(f"costs: '{name}' is not a cost of the task. {suggest(name, self.task_costs)}")
        self.task_costs = self.task_costs | {
            name: self.task_costs[name].model_copy(update={"weight": cost.weight, "terminal": cost.terminal})
            for name, cost in costs.items()
        }
        self._costs |= self.task_costs
        self.set_goal(*self._goals)

    @contextmanager
    def without_walls(self) -> Iterator[None]:
        """Inside, a failure costs nothing."""
        costs, free = self._costs, {"weight": 0.0, "terminal": 0.0}
        self._costs = {name: cost.model_copy(update=free) for name, cost in costs.items()} | self.task_costs
        self.set_goal(*self._goals)
        try:
            yield
        finally:
            self._costs = costs
            self.set_goal(*self._goals)

    def _distance_queries(self, cost: Cost) -> list[dict[str, Any]]:
        """From the body's `point`, or from its surface if it is one sphere, to each shape of the other."""
        tables = self.simulator.tables
        index = tables.index_of(cost.body)
        ball = {"kind": layout.BALL, "body": index * layout.BODY.rows, "point": cost.point}
        shapes = self.simulator.scene.bodies[index].shapes
        if len(shapes) == 1 and shapes[0].kind == "sphere" and not any(cost.point):
            ball |= {"point": shapes[0].position, "radius": shapes[0].radius}
        ball["anchor"] = ball["point"]
        return [{"feature": ball, "field": field} for field in tables.fields_of(cost.other)]

    def _term_table(self, goals: Sequence[Goal]) -> wp.array:
        """A goal term has a row for each goal. Spare rows have no weight, so the table keeps its size."""
        rows = []
        for name, cost in self._costs.items():
            slots = self._goal_slots if cost.term in _GOAL_TERMS else 1
            terms = [self._term(name, cost, goal) for goal in goals[:slots]]
            rows += terms + [{}] * (slots - len(terms))
        return struct_array(self._types.Term, rows, self.simulator.device)

    def _term(self, name: str, cost: Cost, goal: Goal) -> dict[str, Any]:
        body, other, point, value, axes = cost.body, cost.other, cost.point, cost.target, cost.axes
        place = (goal.position[0], goal.position[1], goal.position[2] if len(goal.position) == 3 else 0.0)
        wanted = goal_rotation(goal, self.simulator.scene)
        orientation = np.array([0, 0, 0, 1]) if wanted is None else quaternion_of(wanted)
        if cost.term in _GOAL_TERMS:
            body, other, point, value = goal.body, goal.relative_to, goal.point, place
            # A goal leaves free what it does not give: the height, or the heading.
            given = len(goal.position) == 3 if cost.term == "goal_position" else wanted is not None
            upright = cost.term == "goal_position" or given
            axes = (axes[0] * upright, axes[1] * upright, axes[2] * given)
        if cost.term == "behind" and other is None:
            other, point, value = goal.body, goal.point, place
        if cost.term == LEAN:
            x, y, z = unit(point)
            orientation, axes = unit([y, -x, 0, 1 + z] if z > -0.999 else [1, 0, 0, 0]), (1, 1, 0)
        index_of = self.simulator.tables.index_of
        return {
            "kind": self._kinds[_GOAL_TERMS.get(cost.term, cost.term)],
            "body": index_of(body) * layout.BODY.rows,
            "other": index_of(other) * layout.BODY.rows,
            "running": cost.weight,
            "terminal": cost.terminal * self._terminal,
            "axes": axes,
            "margin": cost.margin,
            "smoothing": cost.smoothing * (cost.norm == "smooth_abs"),
            "target": {"point": point, "value": value, "orientation": orientation},
            "shapes": self._shape_ranges[name],
        }
