"""Where a written cost keeps an object out, so that its route goes round and is not refused at the edge."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import distance_transform_edt

from svdro_warp.control.costs import CostModel
from svdro_warp.control.pushing.footprints import FAR, as_pairs
from svdro_warp.control.pushing.item import Item
from svdro_warp.control.pushing.strokes import batch_of
from svdro_warp.control.pushing.tabletop import Tabletop
from svdro_warp.control.pushing.ways import Grid
from svdro_warp.physics import Simulator
from svdro_warp.physics.launches import upload
from svdro_warp.scene.format.sections import Cost


def room_by_cost(
    cost: CostModel, table: Tabletop, item: Item, grid: Grid, yaws: np.ndarray, ends: list[np.ndarray]
) -> np.ndarray | float:
    """(x, y, yaws): the distance to where standing is far dearer than at the route's planar `ends`."""
    scene, tool = table.scene, table.scene.body_names[table.finger.index]
    terms = {
        name: term.model_copy(update={"weight": term.weight + term.terminal / scene.controller.horizon})
        for name, term in cost.task_costs.items()
        if item.name in (term.body, term.other) and tool not in (term.body, term.other)
    }
    if not terms or scene.task is None:
        return FAR
    centres, headings = np.broadcast_arrays(grid.points[..., None], yaws)
    lattice = np.column_stack([as_pairs(centres.ravel()), headings.ravel()])
    poses = np.vstack([lattice, *(end[:3] for end in ends)])
    states = np.tile(table.state * (np.arange(13) < 7), (len(poses), 1, 1))
    states[:, item.index, :7] = item.placed(poses)
    task = scene.task.model_copy(update={"costs": terms | {"(no goal)": Cost(term="goal_position")}})
    simulator = Simulator(replace(scene, task=task, contacts=()))
    batch = batch_of(
        simulator, [], len(poses), 1, keep_every=0, cost=CostModel(simulator, terminal=False).fused
    )
    upload(batch.start, states)
    batch.forward()
    rates = batch.costs.numpy() / scene.dt
    allowed = rates[: -len(ends)].reshape(centres.shape) <= rates[-len(ends) :].max() + cost.price_of_time / 2
    if allowed.all():
        return FAR
    inside, outside = (distance_transform_edt(side, (1, 1, 100)) for side in (allowed, ~allowed))
    return grid.cell * np.where(allowed, inside - 0.5, 0.5 - outside)
