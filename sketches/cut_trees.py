"""Random cut trees in flat arrays, so that one numpy call takes a step in every tree."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from burstwatch.sketches.checks import Floats
from burstwatch.sketches.state import State
from burstwatch.sketches.vector import Positions

Point = NDArray[np.float32]

_NONE = -1


@dataclass(frozen=True)
class Descent:
    """A point's way down each tree. The arrays are (depth, trees), and repeat the leaf where a way is shorter."""

    point: Point
    nodes: Positions
    depth: Positions  # of each tree's leaf
    together: Floats  # the chance that fresh cuts would not have parted the point from any node down to this one


class CutTrees:
    """Trees of up to `capacity` distinct points. An inner node cuts its box in two, and a leaf's box is a point.

    Nodes are numbered across all trees. A leaf is its own child, so a descent that has arrived stays put.
    """

    def __init__(self, trees: int, capacity: int, dimensions: int) -> None:
        self._size = 2 * capacity - 1
        nodes = trees * self._size
        self.root = np.full(trees, _NONE, np.intp)
        self.parent = np.full(nodes, _NONE, np.intp)
        self.children = np.zeros((nodes, 2), np.intp)
        self.copies = np.zeros(nodes, np.intp)  # of a leaf's point; 1 for an inner node, and 0 for a free one
        self.axis, self.cut = np.zeros(nodes, np.intp), np.zeros(nodes)  # values up to the cut go to child 0
        self.low, self.high = np.zeros((nodes, dimensions), np.float32), np.zeros((nodes, dimensions), np.float32)

    def plant(self, point: Point) -> Positions:
        """Give each of the empty trees its first point, and return the leaves."""
        self.root[:] = self._new_leaves(np.arange(len(self.root)), point)
        return self.root.copy()

    def descend(self, point: Point) -> Descent:
        steps = [self.root]
        while True:
            node = steps[-1]
            child = self.children.take(2 * node + (point.take(self.axis.take(node)) > self.cut.take(node)))
            if (child == node).all():
                break
            steps.append(child)
        nodes = np.array(steps)
        inner = nodes != nodes[-1]
        low, high = self.low[nodes[inner]], self.high[nodes[inner]]
        span = (high - low).sum(axis=1, dtype=np.float64)
        outside = _outside(point, low, high).sum(axis=1, dtype=np.float64)
        stays = np.empty(nodes.shape)
        stays[:] = (self.low[nodes[-1]] == point).all(axis=1)
        stays[inner] = span / (span + outside)
        return Descent(point, nodes, inner.sum(axis=0), stays.cumprod(axis=0))

    def insert(self, descent: Descent, trees: Positions, where: Floats, how: Floats) -> Positions:
        """Add the point to some trees, and return its leaves. Two draws from [0, 1) for each tree pick the cut."""
        point, nodes = descent.point, descent.nodes[:, trees]
        parted = descent.together[:, trees] <= where
        leaves: Positions = nodes[-1].copy()
        new = parted[-1]
        self.copies[leaves[~new]] += 1

        above = nodes[~parted & new]
        self.low[above], self.high[above] = np.minimum(self.low[above], point), np.maximum(self.high[above], point)
        trees, sibling = trees[new], nodes[parted.argmax(axis=0), np.arange(len(trees))][new]
        axis, cut = _cut_between(point, self.low[sibling], self.high[sibling], how[new])
        leaves[new] = leaf = self._new_leaves(trees, point)
        fork = self._claim(trees)
        self._replace(trees, sibling, fork)
        self.axis[fork], self.cut[fork] = axis, cut
        side = (point[axis] > cut).astype(np.intp)
        self.children[fork, side], self.children[fork, 1 - side] = leaf, sibling
        self.parent[leaf] = self.parent[sibling] = fork
        self._fit_boxes(fork)
        return leaves

    def remove(self, leaves: Positions) -> None:
        """Take one copy from each of these leaves, which are in different trees. No tree may become empty."""
        self.copies[leaves] -= 1
        leaves = leaves[self.copies[leaves] == 0]
        fork = self.parent[leaves]
        sibling = self.children[fork].sum(axis=1) - leaves
        self._replace(leaves // self._size, fork, sibling)
        self.copies[fork] = 0
        above = self.parent[sibling]
        while len(above := above[above != _NONE]):
            above = self.parent[above[self._fit_boxes(above)]]

    def arrays(self) -> State:
        return {
            name: getattr(self, name) for name in ("root", "parent", "children", "copies", "axis", "cut", "low", "high")
        }

    def check_saved(self, arrays: State, leaves: Positions) -> None:
        """Raise ValueError unless the arrays are trees that hold just these leaves, (trees, points)."""
        root, parent, children, copies = (arrays[name] for name in ("root", "parent", "children", "copies"))
        held, first = np.zeros_like(copies), np.arange(len(root))[:, None] * self._size
        sound: bool | np.bool_ = ((leaves >= first) & (leaves < first + self._size)).all()
        sound &= ((arrays["axis"] >= 0) & (arrays["axis"] < self.low.shape[1])).all()
        level, above, tree = root, np.full(len(root), _NONE), np.arange(len(root))
        while sound and leaves.size and len(level):
            sound = (level // self._size == tree).all() and (parent[level] == above).all() and not held[level].any()
            if sound:
                inner = (children[level] != level[:, None]).any(axis=1)
                held[level] = np.where(inner, 1, np.bincount(leaves.ravel(), minlength=len(held))[level])
                sound = held[level].all() and (children[level[inner], 0] != children[level[inner], 1]).all()
                sound &= ((arrays["high"][level] > arrays["low"][level]).any(axis=1) == inner).all()
                level, above, tree = children[level[inner]].ravel(), level[inner].repeat(2), tree[inner].repeat(2)
        if not (sound and (held == copies).all() and held[leaves].all() and (children[leaves, 0] == leaves).all()):
            raise ValueError("its trees are broken")

    def _claim(self, trees: Positions) -> Positions:
        nodes: Positions = trees * self._size + self.copies.reshape(-1, self._size)[trees].argmin(axis=1)
        self.copies[nodes] = 1
        return nodes

    def _new_leaves(self, trees: Positions, point: Point) -> Positions:
        leaves = self._claim(trees)
        self.children[leaves], self.parent[leaves] = leaves[:, None], _NONE
        self.low[leaves] = self.high[leaves] = point
        return leaves

    def _replace(self, trees: Positions, old: Positions, new: Positions) -> None:
        """Hang the new nodes where the old ones hang."""
        self.parent[new] = parent = self.parent[old]
        top = parent == _NONE
        self.root[trees[top]] = new[top]
        parent, old, new = parent[~top], old[~top], new[~top]
        self.children[parent, (self.children[parent, 1] == old).astype(np.intp)] = new

    def _fit_boxes(self, nodes: Positions) -> NDArray[np.bool_]:
        """Fit inner nodes' boxes to their children's, and say which have changed."""
        left, right = self.children[nodes].T
        low, high = np.minimum(self.low[left], self.low[right]), np.maximum(self.high[left], self.high[right])
        changed: NDArray[np.bool_] = ((low != self.low[nodes]) | (high != self.high[nodes])).any(axis=1)
        self.low[nodes], self.high[nodes] = low, high
        return changed


def _outside(point: Point, low: Point, high: Point) -> Point:
    """How far the point is from each box along each axis."""
    distance: Point = np.maximum(np.maximum(low - point, point - high), np.float32(0))
    return distance


def _cut_between(point: Point, low: Point, high: Point, draw: Floats) -> tuple[Positions, Floats]:
    """For each box, an axis and a place on it, uniform over all the room between the box and the point."""
    room = _outside(point, low, high).astype(np.float64)
    ends, each = room.cumsum(axis=1), np.arange(len(room))
    along = draw * ends[:, -1]
    axis = (ends > along[:, None]).argmax(axis=1)
    value, low, high = point[axis], low[each, axis], high[each, axis]
    first, last = np.minimum(value, high).astype(np.float64), np.maximum(value, low).astype(np.float64)
    # Rounding must not put the cut on the far end, or both sides would go the same way.
    return axis, np.clip(last - (ends[each, axis] - along), first, np.nextafter(last, -np.inf))
