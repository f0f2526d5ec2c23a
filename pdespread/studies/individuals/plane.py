"""The sum over all pairs in the plane, to a relative tolerance for every person.

A cut-off radius would slow the front and keep the infection from crossing a gap. Here each group
of neighbours takes in the other groups of a k-d tree, the most infectious to it first, until a
bound on all the rest is a negligible share of what each member has received.
"""

from __future__ import annotations

import heapq
import math

import numpy as np

from ...jit import cached_jit, exp

_GROUP = 32


class PlaneSums:
    """For each person, the sum over the others of weight·exp(−distance).

    What is left out is at most `tolerance` times that sum, or times `floor` times the largest
    weight if that is more.
    """

    def __init__(self, positions: np.ndarray, tolerance: float, floor: float = 0.0) -> None:
        self._tolerance, self._floor = tolerance, floor
        count = len(positions)
        groups = -(-count // _GROUP)
        self._order, self._boxes, self._nodes = _build_tree(positions, groups)
        # The last group is filled up with weightless copies of its last member.
        padded = np.pad(self._order, (0, groups * _GROUP - count), mode="edge")
        self._x, self._y = (positions[padded, axis].reshape(groups, _GROUP) for axis in (0, 1))

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        count = len(weights)
        grouped = np.zeros_like(self._x)
        grouped.flat[:count] = weights[self._order]
        tree, least = (self._boxes, self._nodes), self._floor * weights.max()
        found = _sum_all(self._x, self._y, grouped, *tree, self._tolerance, least)
        sums = np.empty(count)
        sums[self._order] = found.flat[:count]
        return sums


@cached_jit()
def _build_tree(positions: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the people's order, each node's box, and its first group, end and first child.

    It is a k-d tree (Bentley 1975, doi:10.1145/361002.361007), in which each node's groups are
    halved along the longer side of its box.
    """
    order = np.arange(len(positions))
    boxes = np.empty((2 * groups - 1, 4))
    nodes = np.zeros((2 * groups - 1, 3), dtype=np.int64)
    nodes[0, 1] = groups
    made = 1
    for node in range(len(nodes)):
        first, end = nodes[node, 0], nodes[node, 1]
        members = order[first * _GROUP : end * _GROUP]
        for axis in range(2):
            low, high = np.inf, -np.inf
            for person in members:
                low, high = min(low, positions[person, axis]), max(high, positions[person, axis])
            boxes[node, axis], boxes[node, axis + 2] = low, high
        if end - first > 1:
            axis = int(boxes[node, 3] - boxes[node, 1] > boxes[node, 2] - boxes[node, 0])
            middle = (first + end) // 2
            _partition(members, positions[:, axis], (middle - first) * _GROUP)
            nodes[node, 2] = made
            nodes[made, 0], nodes[made, 1] = first, middle
            nodes[made + 1, 0], nodes[made + 1, 1] = middle, end
            made += 2
    return order, boxes, nodes


@cached_jit()
def _partition(members: np.ndarray, keys: np.ndarray, count: int) -> None:
    """Bring the `count` members with the least keys to the front, by Hoare's selection."""
    low, high = 0, len(members) - 1
    while low < high:
        pivot, left, right = keys[members[count]], low, high
        while left <= right:
            while keys[members[left]] < pivot:
                left += 1
            while keys[members[right]] > pivot:
                right -= 1
            if left <= right:
                members[left], members[right] = members[right], members[left]
                left, right = left + 1, right - 1
        if right < count:
            low = left
        if count < left:
            high = right


@cached_jit(fastmath={"contract"})
def _take_in(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, group: int, source: int, sums: np.ndarray
) -> None:
    """Add Σ weight·exp(−distance) over the group `source` to each member of `group` but oneself."""
    own_x, own_y = x[group], y[group]
    for other in range(_GROUP):
        at_x, at_y, weight = x[source, other], y[source, other], weights[source, other]
        if weight != 0:
            before = sums[other]
            for member in range(len(sums)):
                distance = math.sqrt((own_x[member] - at_x) ** 2 + (own_y[member] - at_y) ** 2)
                sums[member] += weight * exp(-distance)
            if source == group:
                sums[other] = before


@cached_jit()
def _sum_all(
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    boxes: np.ndarray,
    nodes: np.ndarray,
    tolerance: float,
    least: float,
) -> np.ndarray:
    """Return each person's sum, by [group, member].

    A node can add at most Σ|weight|·exp(−gap between the boxes) to anybody in a group. The node
    with the largest bound is opened until all the bounds left add up to at most `tolerance` times
    the group's smallest sum, or times `least` if that is more.
    """
    totals = np.zeros(len(nodes))
    for node in range(len(nodes) - 1, -1, -1):
        child = nodes[node, 2]
        if child:
            totals[node] = totals[child] + totals[child + 1]
        else:
            for weight in weights[nodes[node, 0]]:
                totals[node] += abs(weight)

    sums = np.zeros(x.shape)
    for leaf in range(len(nodes)):
        if nodes[leaf, 2]:
            continue
        group = nodes[leaf, 0]
        # Bounds are negated, so that the heap yields the largest first.
        waiting, allowed = [(-totals[0], 0)], tolerance * least
        while waiting and not _is_negligible(waiting, allowed):
            node = heapq.heappop(waiting)[1]
            if nodes[node, 2]:
                for part in range(nodes[node, 2], nodes[node, 2] + 2):
                    bound = totals[part] * exp(-_gap(boxes[leaf], boxes[part]))
                    if bound > 0:
                        heapq.heappush(waiting, (-bound, part))
            else:
                _take_in(x, y, weights, group, nodes[node, 0], sums[group])
                allowed = tolerance * max(sums[group].min(), least)
    return sums


@cached_jit()
def _gap(first: np.ndarray, second: np.ndarray) -> float:
    along_x = max(first[0] - second[2], second[0] - first[2], 0.0)
    along_y = max(first[1] - second[3], second[1] - first[3], 0.0)
    return math.sqrt(along_x**2 + along_y**2)


@cached_jit()
def _is_negligible(waiting: list[tuple[float, int]], allowed: float) -> bool:
    # Summed afresh: a running total would lose the small bounds to the rounding of the large.
    for negated_bound, _ in waiting:
        allowed += negated_bound
        if allowed < 0:
            return False
    return True
