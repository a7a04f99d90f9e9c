"""Choosing a patch's conditioning set: small block averages nearby, and large ones far off.

Nearest-neighbour methods condition on the nearest pixels. Inside a wide gap those all lie on one
stretch of its rim, and say nothing of the other side or of other days. So this refines instead, as
a Barnes-Hut tree code does. Each day of each instrument starts as one average over the whole sea,
and the average with the largest refinement criterion,

    size / distance from the patch × need,

is split into its children, until the set is full. The need falls where a nearer day or a sharper
instrument has seen the same water, since those screen it off. The choice depends on where there
are data and not on their values, and affects only how near the result comes to exact kriging.

Later days get places of their own. A smoother's set therefore holds the filter's, so that hindsight
can only lower the variance. Each pass counts here as an instrument of its own.
"""

from heapq import heappop, heappush
from typing import Any

import numpy as np

from dfgp._types import Array
from dfgp.engines.linalg import kernel
from dfgp.engines.multiscale import kriging
from dfgp.engines.multiscale.blocks import (
    CENTRE_SPREAD,
    COVER,
    PRECISION,
    ROUGHNESS,
    SPREAD,
    VALUE,
    BlockAverages,
    Supports,
    X,
    Y,
    roughness_gain,
)
from dfgp.engines.multiscale.covariance import CONTEXT_DAYS
from dfgp.engines.multiscale.kriging import Batch
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.tree import PATCH_LEVEL, Tree, blocks_apart, tree_on

_FIRST_DAYS = 3  # these have little past, so they get up to half as many later places again
_MOST_STEPS = 8  # through water, at a node's own level; the search costs the square of this
_DETOUR = 2  # steps more than the way without land; beyond that, land lies between
_SPLIT_STEPS = 3  # the children of a node this near are all within the most steps
_HIDDEN, _HOLDS_HIDDEN = 1, 2
_ADMIT, _SPLIT = 0, 1

# The rest shape the refinement criterion, and so share out the set's places. They were chosen by
# giving real days the clouds of other days, and the scores are flat around them.
# Cells taken off a distance, and added to it. More of either spreads the finest detail wider.
_PATCH_RADIUS, _LEAST_DISTANCE = 2.0, 2.0
# An average is admitted this much sooner than one of its size is split. It is over 2, so that the
# children of a split, at half the size, all get in. More favours many days over fine detail.
_ADMIT_EARLY = 2.6
# The worth of another day beside today, and the cells at which that has halved.
_OTHER_DAYS, _OTHER_DAYS_REACH = 1.1, 16.0
# The share of the need that goes when a better source has seen the same water, and when the same
# source has seen the patch itself. More saves places, but leaves less to average the noise over.
_SEEN_BETTER, _SEEN_NEARER = 0.5, 0.7
_LEAST_NEED = 0.1  # so that a clear day does not shut out all the others


def conditioning_sets(
    averages: BlockAverages,
    parameters: MultiscaleParameters,
    patches: Array,
    spans: Array,
    targets: Supports,
    view: tuple[Array, Array, Array],
    hiding: tuple[Array, Array, Array] | None = None,
) -> Batch:
    """Choose each patch's averages, and lay them out with its targets for `kriging`.

    `targets` are (patch, target), with a cell of -1 after each patch's last. `view` is whose shared
    error each patch's targets hold, their share of each slot's on their own day, and their hour.
    Positions are projected on the plane that touches the sphere at the patch.
    """
    tree, number = tree_on(averages.grid), len(patches)
    if hiding is None:
        unhidden = np.zeros((number, len(averages.instrument)), bool)
        hiding = unhidden, np.zeros(number + 1, np.int64), np.empty(0, np.int32)
    earlier, later = map(int, parameters.set_sizes)
    missing = (_FIRST_DAYS - (spans[:, 1] - spans[:, 0])).clip(0) * (spans[:, 2] > spans[:, 1])
    places = earlier, later + later * missing // (2 * _FIRST_DAYS)
    size = earlier + int(places[1].max(initial=0))
    chosen = np.zeros((number, size, 3), np.int64)
    relevance = parameters.components.persistence(tree.level[-1] + 1, CONTEXT_DAYS + 1) ** 0.5
    worth = parameters.sharpness[averages.instrument].astype(float), relevance
    sizes = select_neighbours(
        tree, averages.pyramids, worth, patches.astype(np.int32), spans, hiding, places, chosen
    )

    day, slot, node = np.moveaxis(chosen, -1, 0)
    seen = np.moveaxis(averages.pyramids[day, slot, node], -1, 0)
    most, slots, (whose, shares, hour) = targets.x.shape[1], len(averages.instrument), view
    points = np.zeros((number, kriging.ROWS, size + most + 1))
    points[:, kriging.LON, -1], points[:, kriging.LAT, -1] = tree.x[patches], tree.y[patches]
    rows, columns = np.arange(number)[:, None], sizes[:, None] + np.arange(most)
    lag = (day - spans[:, 1:2]).clip(-CONTEXT_DAYS, CONTEXT_DAYS)
    after_map = parameters.components.after_map
    for row, of_averages, of_targets in (
        (kriging.LON, seen[X], targets.x),
        (kriging.LAT, seen[Y], targets.y),
        (kriging.SPREAD, seen[SPREAD], targets.spread),
        (kriging.LAG, lag, 0),
        (kriging.HOUR, after_map(averages.hours[day, slot]), after_map(hour[:, None])),
        (kriging.NOISE, 1 / seen[PRECISION].clip(1e-30), 0),
        (kriging.VALUE, seen[VALUE], 0),
        (kriging.GAIN, seen[ROUGHNESS], 0),
        (kriging.PASS, lag * slots + slot, shares.argmax(axis=1)[:, None]),
        (kriging.WHOSE, averages.instrument[slot], whose[:, None]),
        (kriging.SHARE, shares[rows, slot] * (lag == 0), (shares**2).sum(axis=1, keepdims=True)),
    ):
        points[:, row, :size] = of_averages
        points[rows, row, columns] = of_targets
    east = points[:, kriging.LON] - tree.x[patches, None]
    if tree.turn:
        east -= tree.turn * np.round(east / tree.turn)
    points[:, kriging.EAST] = east * np.cos(tree.y[patches, None] * tree.radians).clip(0.05)
    points[:, kriging.NORTH] = points[:, kriging.LAT] - tree.y[patches, None]
    points[:, kriging.LON :] *= tree.radians
    distance = np.hypot(points[:, kriging.EAST], points[:, kriging.NORTH])
    points[:, kriging.GAIN] = roughness_gain(points[:, kriging.GAIN], distance)
    return Batch(chosen, points, sizes, (targets.cell >= 0).sum(axis=1), averages.instrument[slot])


def place_on_fronts(batch: Batch, rows: Array, at_averages: Array, at_targets: Array) -> None:
    """Fill these patches' rows of `Fronts`, given as (patch, average or target, column)."""
    places = batch.sizes[rows, None] + np.arange(at_targets.shape[1])
    for column, row in enumerate((kriging.USUAL, kriging.USUAL_SPREAD, kriging.STEEPNESS)):
        batch.points[rows, row, : at_averages.shape[1]] = at_averages[..., column]
        batch.points[rows[:, None], row, places] = at_targets[..., column]


@kernel
def select_neighbours(
    tree: Tree,
    pyramids: Array,
    worth: tuple[Array, Array],
    patches: Array,
    days: Array,
    hiding: tuple[Array, Array, Array],
    places: tuple[int, Array],
    chosen: Array,
) -> Array:
    """Fill `chosen` (patch, place, [day, instrument, node]), and give each patch's count.

    `pyramids` is (day, instrument, node, field), and `days` has each patch's first, own and last
    day in it. `worth` is each instrument's sharpness, and the relevance of another day by (level,
    days apart). `hiding` is which instruments each patch hides, and the starts and list of the
    nodes that they did not see on that day.
    `places` is how many are for the days up to a patch's own, and each patch's for later days.
    """
    (is_hidden, hidden_start, hidden_nodes), (earlier, later) = hiding, places
    steps = np.full(len(tree.level), -1, np.int8)
    marks = np.zeros(len(tree.level), np.int8)
    reached = np.empty(len(tree.level), np.int32)
    counts = np.zeros(len(patches), np.int64)
    for index, patch in enumerate(patches):
        hidden = hidden_nodes[hidden_start[index] : hidden_start[index + 1]]
        _mark(tree, hidden, marks, _HIDDEN, _HOLDS_HIDDEN)
        count = _walk(tree, patch, steps, reached)
        view = steps, marks, is_hidden[index]
        (first, today, last), own = days[index], chosen[index]
        is_nested = later[index] > 0
        span = first, today, today if is_nested else last
        filled = _refine(tree, pyramids, worth, patch, span, view, own[:earlier])
        if is_nested and last > today:
            rest = own[filled : filled + later[index]]
            filled += _refine(tree, pyramids, worth, patch, (today + 1, today, last), view, rest)
        counts[index] = filled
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
    days: tuple[int, int, int],
    view: tuple[Array, Array, Array],
    chosen: Array,
) -> int:
    """Fill one patch's set, by a priority queue of averages to admit and averages to split.

    The admitted ones never overlap within a day and an instrument, so their noises are
    independent.
    """
    (steps, marks, is_hidden), (sharpness, relevance) = view, worth
    parent, levels, child_start, children = tree.parent, tree.level, tree.child_start, tree.children
    (first, today, last), instruments = days, len(sharpness)
    x, y, turn = tree.x[patch], tree.y[patch], tree.turn
    squeeze = max(np.cos(y * tree.radians), 0.05)

    def cover(day: int, instrument: int, node: int) -> float:
        share = pyramids[day, instrument, node, COVER]
        if day == today and is_hidden[instrument]:
            if marks[node] == _HOLDS_HIDDEN:
                return 0.5 * share
            while node >= 0 and not marks[node]:
                node = parent[node]
            if node >= 0 and marks[node] == _HIDDEN:
                return 0.0
        return share

    def importance(day: int, instrument: int, node: int) -> float:
        """How much a unit of size at this node matters to the patch."""
        east, north = pyramids[day, instrument, node, X] - x, pyramids[day, instrument, node, Y] - y
        if turn:
            east -= turn * np.rint(east / turn)
        radius = np.sqrt(3 * pyramids[day, instrument, node, SPREAD])
        apart = max(np.sqrt((squeeze * east) ** 2 + north**2) - radius - _PATCH_RADIUS, 0.0)
        # Data say less where a nearer day, a sharper instrument or nearer water has been seen.
        need, way = 1.0, 1 if day > today else -1
        for other in range(instruments):
            if sharpness[other] >= sharpness[instrument]:
                nearer, stop = today, day + way * (sharpness[other] > sharpness[instrument])
                while nearer != stop and need > _LEAST_NEED:
                    need *= 1 - _SEEN_BETTER * cover(nearer, other, node)
                    nearer += way
        need = max(need, _LEAST_NEED)
        need *= 1 - _SEEN_NEARER * cover(day, instrument, patch) * apart / (apart + 4)
        if day != today:
            need *= _OTHER_DAYS * relevance[levels[node], abs(day - today)]
            need /= 1 + apart / _OTHER_DAYS_REACH
        # Ties go to the sharper instrument, whichever was named first.
        return need / (apart + _LEAST_DISTANCE) * (1 + 1e-9 * sharpness[instrument])

    # An offer is a day, an instrument, a node, and the level of the largest block that it stands
    # for: a lone pixel speaks for much water. It then queues to be admitted, and to be split.
    root: Any = np.int64(patch)
    while parent[root] >= 0:
        root = parent[root]
    top = np.int64(levels[root])
    offers = [(day, own, root, top) for day in range(first, last + 1) for own in range(instruments)]
    averages: list[Any] = [(first, first, root, 0.0)][:0]
    queue: list[Any] = [(0.0, first)][:0]
    held, count, floor = np.empty(len(chosen), np.int64), 0, np.inf
    while count < len(chosen):
        while len(offers):
            day, instrument, node, stands_for = offers.pop()
            level = np.int64(levels[node])
            mark = marks[node] if day == today and is_hidden[instrument] else 0
            is_cut_off = level >= PATCH_LEVEL and steps[node] < 0
            if mark == _HIDDEN or is_cut_off or not pyramids[day, instrument, node, PRECISION]:
                continue
            can_split = level > 0 and steps[node] <= _SPLIT_STEPS
            places, filled = range(child_start[node], child_start[node + 1]), 0
            for place in places:
                filled += pyramids[day, instrument, children[place], PRECISION] > 0
            if mark or (can_split and filled == 1):
                for place in places:
                    own = stands_for if filled == 1 else level - 1
                    offers.append((day, instrument, np.int64(children[place]), own))
                continue
            weight = importance(day, instrument, node)
            size = np.sqrt(12 * pyramids[day, instrument, node, SPREAD] + 1)
            size = max(size, 0.5 * (1 << stands_for))
            heappush(queue, (-_ADMIT_EARLY * weight * size, 2 * len(averages) + _ADMIT))
            centre_spread = np.sqrt(12 * pyramids[day, instrument, node, CENTRE_SPREAD])
            averages.append((day, instrument, node, weight * centre_spread * can_split))
        if not len(queue):
            break
        priority, code = heappop(queue)
        number, action = code >> 1, code & 1
        # With no room for four more children, only those of the last split may still come in.
        if count >= len(chosen) - 4 and (action == _SPLIT or -priority < floor):
            break
        day, instrument, node, worth_splitting = averages[number]
        if action == _ADMIT:
            held[count] = number
            count += 1
            if worth_splitting:
                heappush(queue, (-worth_splitting, 2 * number + _SPLIT))
            continue
        place = count - 1
        while held[place] != number:
            place -= 1
        count, floor = count - 1, -priority
        held[place] = held[count]
        for place in range(child_start[node], child_start[node + 1]):
            offers.append((day, instrument, np.int64(children[place]), np.int64(levels[node] - 1)))

    # Sorted from remote days to today, and from large to small. Each innovation is then that of
    # a detail given its surroundings, and `kriging` finds each day's averages side by side.
    keys = np.empty(count, np.int64)
    for place in range(count):
        day, instrument, node, _ = averages[held[place]]
        rank = 2 * abs(day - today) + (day > today)
        key, at = (rank * len(levels) + node) * instruments + instrument, place
        while at and keys[at - 1] < key:
            keys[at] = keys[at - 1]
            at -= 1
        keys[at] = key
    for place, key in enumerate(keys):
        rank, node = divmod(key // instruments, len(levels))
        chosen[place, 0] = today + (rank // 2 if rank % 2 else -(rank // 2))
        chosen[place, 1], chosen[place, 2] = key % instruments, node
    return count
