"""Shortest ways: for a finger in the plane, and for an object in x, y and yaw."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

# Steps in x and y, anticlockwise from +x. A third axis is a yaw, which wraps round, and adds two turns.
STEPS = np.array([(1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1)])
STEP_LENGTHS = np.hypot(*STEPS.T)


@lru_cache(maxsize=8)
def _origins(shape: tuple[int, ...]) -> np.ndarray:
    """(nodes, moves): where each move into a node comes from. At the border, that is the node itself."""
    nodes = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    padded = np.pad(nodes, [(1, 1), (1, 1)] + [(0, 0)] * (len(shape) - 2), constant_values=-1)
    origins = [padded[1 - x : 1 - x + shape[0], 1 - y : 1 - y + shape[1]] for x, y in STEPS]
    if len(shape) == 3:
        origins += [np.roll(nodes, turn, axis=2) for turn in (1, -1)]
    stacked = np.stack(origins, axis=-1).reshape(nodes.size, -1)
    return np.where(stacked < 0, nodes.reshape(-1, 1), stacked)


class Ways:
    """The cheapest way from every node to one of `ends`, which are (N, axes) indices.

    `prices` is (*shape, moves): the price of arriving at each node by each move.
    """

    def __init__(self, prices: np.ndarray, ends: np.ndarray) -> None:
        self._shape = prices.shape[:-1]
        origins = _origins(self._shape)
        nodes, moves = origins.shape
        rows = np.arange(nodes + 1, dtype=np.int32) * moves
        graph = csr_array((prices.ravel(), origins.ravel(), rows), shape=(nodes, nodes))
        sources = np.ravel_multi_index(tuple(np.transpose(ends)), self._shape, mode="clip")
        costs, self._next, _ = dijkstra(graph, indices=sources, min_only=True, return_predecessors=True)
        self.costs = costs.reshape(self._shape)

    def from_node(self, node: np.ndarray) -> tuple[np.ndarray, ...]:
        """The indices of the nodes on the way, axis by axis."""
        way = [int(np.ravel_multi_index(tuple(node), self._shape, mode="clip"))]
        while self._next[way[-1]] >= 0:
            way.append(self._next[way[-1]])
        return np.unravel_index(way, self._shape)


class Grid:
    """Square cells over a box, with one node exactly at `anchor`."""

    def __init__(self, low: np.ndarray, high: np.ndarray, cell: float, anchor: complex) -> None:
        origin = np.array([anchor.real, anchor.imag])
        first, last = np.floor((low - origin) / cell), np.ceil((high - origin) / cell)
        self.low, self.cell = origin + first * cell, cell
        x, y = (self.low[k] + cell * np.arange(max(last[k] - first[k], 1) + 1) for k in range(2))
        self.points = x[:, None] + 1j * y

    def nodes(self, points: np.ndarray | complex) -> np.ndarray:
        """(..., 2): the nearest node's indices."""
        pairs = np.stack([np.real(points), np.imag(points)], axis=-1)
        nearest = np.rint((pairs - self.low) / self.cell).astype(int)
        return np.clip(nearest, 0, np.array(self.points.shape) - 1)
