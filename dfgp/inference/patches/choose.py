"""Choosing the averages from which a patch is predicted: small ones nearby, large ones far off.

Each day of each instrument starts as one average over the whole sea. The average that looms
largest from the patch is then split into its children, until there are enough of them.
"""

from heapq import heappop, heappush
from typing import Any

import numpy as np

from dfgp._types import Array
from dfgp.inference.patches.pyramid import BLUR, COVER, PRECISION, SPREAD, X, Y
from dfgp.inference.patches.tree import PATCH_LEVEL, Tree, blocks_apart
from dfgp.linalg.blas import kernel

_MOST_STEPS = 8  # through water, at a node's own level
_DETOUR = 2  # steps more than the way without land; beyond that, land lies between
_SPLIT_STEPS = 3  # the children of a node this near are all within the most steps
_HIDDEN, _HOLDS_HIDDEN = 1, 2
_ADMIT, _SPLIT = 0, 1
_AT_ONCE = 1e30
# An average looms by its size over its distance. These shape that, and are all in cells or pure
# numbers. They were chosen on moved clouds, where the scores are flat around them.
_PATCH_RADIUS, _LEAST_DISTANCE = 2.0, 2.0
_ADMIT_EARLY = 2.6  # over 2, so that splitting an average does not lose its children
_OTHER_DAYS, _OTHER_DAYS_REACH = 1.1, 16.0
_SEEN_BETTER, _SEEN_NEARER = 0.5, 0.7


@kernel
def choose(
    tree: Tree,
    pyramids: Array,
    worth: tuple[Array, Array],
    patches: Array,
    days: Array,
    hiding: tuple[Array, Array, Array],
    chosen: Array,
) -> Array:
    """Fill `chosen` (patch, place, [day, instrument, node]), and give each patch's count.

    `pyramids` is (day, instrument, node, field), and `days` has each patch's first, own and last
    day in it. `worth` is each instrument's sharpness, and the relevance of another day by (level,
    days apart). `hiding` is each patch's hidden instrument, and the starts and list of the nodes
    that it did not see on that day. The averages come in order: remote days and large ones first.
    """
    hidden_instrument, hidden_start, hidden_nodes = hiding
    steps = np.full(len(tree.level), -1, np.int8)
    marks = np.zeros(len(tree.level), np.int8)
    reached = np.empty(len(tree.level), np.int32)
    counts = np.zeros(len(patches), np.int64)
    for index, patch in enumerate(patches):
        hidden = hidden_nodes[hidden_start[index] : hidden_start[index + 1]]
        _mark(tree, hidden, marks, _HIDDEN, _HOLDS_HIDDEN)
        count = _walk(tree, patch, steps, reached)
        view = steps, marks, hidden_instrument[index]
        counts[index] = _refine(tree, pyramids, worth, patch, days[index], view, chosen[index])
        for node in reached[:count]:
            steps[node] = -1
        _mark(tree, hidden, marks, 0, 0)
    return counts


@kernel
def _mark(tree: Tree, nodes: Array, marks: Array, own: int, above: int) -> None:
    for node in nodes:
        marks[node], ancestor = own, tree.parent[node]
        while ancestor >= 0:
            marks[ancestor] = above
            ancestor = tree.parent[ancestor]


@kernel
def _walk(tree: Tree, patch: int, steps: Array, reached: Array) -> int:
    """At every level, count the steps through water to the nodes that land does not cut off."""
    count, origin = 0, patch
    while origin >= 0:
        first = at = count
        reached[count], steps[origin] = origin, 0
        count += 1
        while at < count and steps[reached[at]] < _MOST_STEPS:
            node = reached[at]
            at += 1
            for place in range(tree.neighbour_start[node], tree.neighbour_start[node + 1]):
                other = tree.neighbours[place]
                if steps[other] < 0:
                    reached[count], steps[other] = other, steps[node] + 1
                    count += 1
        for node in reached[first:count]:
            if steps[node] > blocks_apart(tree, origin, node) + _DETOUR:
                steps[node] = -1
        origin = tree.parent[origin]
    return count


@kernel
def _refine(
    tree: Tree,
    pyramids: Array,
    worth: tuple[Array, Array],
    patch: int,
    days: Array,
    view: tuple[Array, Array, int],
    chosen: Array,
) -> int:
    (steps, marks, hidden_instrument), (sharpness, relevance) = view, worth
    first, today, last = days[0], days[1], days[2]
    nodes, instruments = len(tree.level), len(sharpness)
    squeeze = max(np.cos(tree.y[patch] * tree.radians), 0.05)
    root = patch
    while tree.parent[root] >= 0:
        root = tree.parent[root]

    def cover(day: int, instrument: int, node: int) -> float:
        share = pyramids[day, instrument, node, COVER]
        if day == today and instrument == hidden_instrument:
            if marks[node] == _HOLDS_HIDDEN:
                return 0.5 * share
            while node >= 0 and not marks[node]:
                node = tree.parent[node]
            if node >= 0 and marks[node] == _HIDDEN:
                return 0.0
        return share

    def pull(day: int, instrument: int, node: int) -> float:
        """How much a unit of size at this node matters to the patch."""
        east = pyramids[day, instrument, node, X] - tree.x[patch]
        if tree.turn:
            east -= tree.turn * np.rint(east / tree.turn)
        north = pyramids[day, instrument, node, Y] - tree.y[patch]
        radius = np.sqrt(3 * pyramids[day, instrument, node, BLUR])
        apart = max(np.sqrt((squeeze * east) ** 2 + north**2) - radius - _PATCH_RADIUS, 0.0)
        # Data say less where a nearer day, a sharper instrument or nearer water has been seen.
        need = 1 - _SEEN_NEARER * cover(day, instrument, patch) * apart / (apart + 4)
        way = 1 if day > today else -1
        for other in range(instruments):
            if sharpness[other] >= sharpness[instrument]:
                stop = day + way * (sharpness[other] > sharpness[instrument])
                for nearer in range(today, stop, way):
                    need *= 1 - _SEEN_BETTER * cover(nearer, other, node)
                    if need < 0.15:
                        break
        if day != today:
            need *= (
                _OTHER_DAYS
                * relevance[tree.level[node], abs(day - today)]
                / (1 + apart / _OTHER_DAYS_REACH)
            )
        # Ties go to the sharper instrument, whichever was named first.
        return need / (apart + _LEAST_DISTANCE) * (1 + 1e-9 * sharpness[instrument])

    # An event is (-priority, 2 × the average's number + what to do with it). An offer is a number,
    # and the level of the largest block that it stands for: a lone pixel speaks for much water.
    events: list[Any] = [(-_AT_ONCE, np.int64(-1))]
    slots = range(first * instruments, (last + 1) * instruments)
    offers = [(slot * nodes + root, np.int64(tree.level[root])) for slot in slots]
    held, count, floor = np.empty(len(chosen), np.int64), 0, _AT_ONCE
    while True:
        while len(offers):
            number, stands_for = offers.pop()
            slot, node = divmod(number, nodes)
            day, instrument = divmod(slot, instruments)
            level, spread = np.int64(tree.level[node]), pyramids[day, instrument, node, SPREAD]
            mark = marks[node] if day == today and instrument == hidden_instrument else 0
            is_cut_off = level >= PATCH_LEVEL and steps[node] < 0
            if mark == _HIDDEN or is_cut_off or not pyramids[day, instrument, node, PRECISION]:
                continue
            can_split = level > 0 and steps[node] <= _SPLIT_STEPS
            children, filled = range(tree.child_start[node], tree.child_start[node + 1]), 0
            for place in children:
                filled += pyramids[day, instrument, tree.children[place], PRECISION] > 0
            if mark or (can_split and filled == 1):
                for place in children:
                    own = stands_for if filled == 1 else level - 1
                    offers.append((slot * nodes + tree.children[place], own))
                continue
            weight = pull(day, instrument, node)
            size = max(
                np.sqrt(12 * pyramids[day, instrument, node, BLUR] + 1), 0.5 * (1 << stands_for)
            )
            heappush(events, (-_ADMIT_EARLY * weight * size, 2 * number + _ADMIT))
            if can_split:
                heappush(events, (-weight * np.sqrt(12 * spread), 2 * number + _SPLIT))
        if not len(events) or count == len(chosen):
            break
        priority, code = heappop(events)
        number, action = divmod(code, 2)
        if code < 0:
            continue
        if count >= len(chosen) - 4 and (action == _SPLIT or -priority < floor):
            break
        if action == _ADMIT:
            held[count] = number
            count += 1
            continue
        place = count - 1
        while held[place] != number:
            place -= 1
        count, floor = count - 1, -priority
        held[place] = held[count]
        slot, node = divmod(number, nodes)
        for place in range(tree.child_start[node], tree.child_start[node + 1]):
            offers.append((slot * nodes + tree.children[place], np.int64(tree.level[node] - 1)))

    for place in range(count):
        slot, node = divmod(held[place], nodes)
        day, instrument = divmod(slot, instruments)
        rank = 2 * abs(day - today) + (day > today)
        held[place] = (rank * nodes + node) * instruments + instrument
    for place, key in enumerate(np.sort(held[:count])[::-1]):
        rank, node = divmod(key // instruments, nodes)
        chosen[place, 0] = today + (rank // 2 if rank % 2 else -(rank // 2))
        chosen[place, 1], chosen[place, 2] = key % instruments, node
    return count
