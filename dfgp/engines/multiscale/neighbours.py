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

from typing import Any

import numpy as np

from dfgp._types import Array
from dfgp.engines.compiling import inlined, inner, kernel
from dfgp.engines.multiscale import blocks
from dfgp.engines.multiscale import patches as rows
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
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.patches import Batch
from dfgp.engines.multiscale.tree import PATCH_LEVEL, Tree, blocks_apart, tree_on
from dfgp.parallel.executor import Executor

_IN_A_TASK = 200  # patches
_FIRST_DAYS = 3  # these have little past, so they get up to half as many later places again
_MOST_STEPS = 8  # through water, at a node's own level; the search costs the square of this
_DETOUR = 2  # steps more than the way without land; beyond that, land lies between
_SPLIT_STEPS = 3  # the children of a node this near are all within the most steps
_HIDDEN, _HOLDS_HIDDEN = 1, 2
_ADMIT, _SPLIT = 0, 1
_whole: Any = np.int64  # in compiled code, `int` would keep a narrow integer narrow
_MOST_AVERAGES = 100_000  # that one patch can weigh up; far more than any needs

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
    executor: Executor | None = None,
) -> Batch:
    """Choose each patch's averages, and lay them out with its targets for `kriging`.

    `targets` are (patch, target), with a cell of -1 after each patch's last. `view` is whose shared
    error each patch's targets hold, their share of each slot's on their own day, and their hour.
    Positions are projected on the plane that touches the sphere at the patch.
    """
    tree, number, patches = tree_on(averages.grid), len(patches), patches.astype(np.int32)
    if hiding is None:
        unhidden = np.zeros((number, len(averages.instrument)), bool)
        hiding = unhidden, np.zeros(number + 1, np.int64), np.empty(0, np.int32)
    earlier, later = map(int, parameters.set_sizes)
    missing = (_FIRST_DAYS - (spans[:, 1] - spans[:, 0])).clip(0) * (spans[:, 2] > spans[:, 1])
    afterwards = later + later * missing // (2 * _FIRST_DAYS)
    size = earlier + int(afterwards.max(initial=0))
    chosen = np.zeros((number, size, 3), np.int64)
    relevance = parameters.components.persistence(tree.level[-1] + 1, CONTEXT_DAYS + 1) ** 0.5
    worth = parameters.sharpness[averages.instrument].astype(float), relevance

    def select(own: slice) -> Array:
        hidden, places = (
            (hiding[0][own], hiding[1][own.start :], hiding[2]),
            (earlier, afterwards[own]),
        )
        return select_neighbours(
            tree, averages.pyramids, worth, patches[own], spans[own], hidden, places, chosen[own]
        )

    tasks = [(slice(start, start + _IN_A_TASK),) for start in range(0, number, _IN_A_TASK)]
    sizes = (
        np.concatenate([*executor.in_threads(select, tasks)])
        if executor
        else select(slice(0, number))
    )
    (whose, shares, hour), after_map = view, parameters.components.after_map
    points = np.zeros((number, rows.ROWS, size + targets.x.shape[1] + 1))
    batch = Batch(chosen, points, sizes, (targets.cell >= 0).sum(axis=1))
    _lay_out(
        tree,
        averages.pyramids,
        (averages.instrument, after_map(averages.hours)),
        patches,
        spans,
        np.array([targets.x, targets.y, targets.spread]),
        (whose.astype(np.int64), shares, after_map(hour)),
        blocks.ORDINARY_ROUGHNESS,
        batch,
    )
    return batch


@kernel
def _lay_out(
    tree: Tree,
    pyramids: Array,
    slots: tuple[Array, Array],
    patches: Array,
    spans: Array,
    targets: Array,
    view: tuple[Array, Array, Array],
    ordinary: float,
    batch: Batch,
) -> None:
    """PASS counts the slots from the first day of the patch's span."""
    (instrument, hours), (whose, shares, hour), room = slots, view, batch.chosen.shape[1]
    for index, patch in enumerate(patches):
        own, chosen, size = batch.points[index], batch.chosen[index], batch.sizes[index]
        x, y, first, today = tree.x[patch], tree.y[patch], spans[index, 0], spans[index, 1]
        squeeze, share = max(np.cos(y * tree.radians), 0.05), 0.0
        for slot in range(len(instrument)):
            share += shares[index, slot] ** 2
        own[rows.LON, -1], own[rows.LAT, -1] = x * tree.radians, y * tree.radians
        for place in range(size + targets.shape[2]):
            if place < size:
                at, day, slot = place, chosen[place, 0], chosen[place, 1]
                seen = pyramids[day, slot, chosen[place, 2]]
                lon, lat, spread, rough = seen[X], seen[Y], seen[SPREAD], seen[ROUGHNESS]
                own[rows.NOISE, at], own[rows.VALUE, at] = 1 / seen[PRECISION], seen[VALUE]
                own[rows.LAG, at], own[rows.HOUR, at] = day - today, hours[day, slot]
                own[rows.PASS, at] = (day - first) * len(instrument) + slot
                own[rows.WHOSE, at] = instrument[slot]
                own[rows.SHARE, at] = shares[index, slot] * (day == today)
            else:
                at, target, rough = room + place - size, place - size, 0.0
                lon, lat = targets[0, index, target], targets[1, index, target]
                spread, own[rows.HOUR, at] = targets[2, index, target], hour[index]
                own[rows.WHOSE, at], own[rows.SHARE, at] = whose[index], share
            east = lon - x
            if tree.turn:
                east -= tree.turn * np.rint(east / tree.turn)
            own[rows.EAST, at], own[rows.NORTH, at] = east * squeeze, lat - y
            own[rows.LON, at], own[rows.LAT, at] = lon * tree.radians, lat * tree.radians
            own[rows.SPREAD, at], own[rows.GAIN, at] = spread, 1
            if rough > ordinary:
                distance = np.hypot(east * squeeze, lat - y)
                own[rows.GAIN, at] += roughness_gain(rough / ordinary, distance)


@kernel
def place_on_fronts(
    batch: Batch, patches: Array, on_nodes: Array, first: int, at_targets: Array
) -> None:
    """Fill these patches' rows from `Fronts`. `at_targets` is (patch, target, column)."""
    room = batch.chosen.shape[1]
    for index, patch in enumerate(patches):
        own, chosen = batch.points[patch], batch.chosen[patch]
        for place in range(batch.sizes[patch]):
            day, slot, node = chosen[place, 0] - first, chosen[place, 1], chosen[place, 2]
            for column in range(3):
                own[rows.USUAL + column, place] = on_nodes[day, slot, node, column]
        for target in range(at_targets.shape[1]):
            for column in range(3):
                own[rows.USUAL + column, room + target] = at_targets[index, target, column]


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
    walked = np.full((tree.level[-1] + 1, 2), -1, np.int64)
    room = (
        np.empty((_MOST_AVERAGES, 4), np.int32),
        np.empty((_MOST_AVERAGES, 3), np.int32),
        np.empty(_MOST_AVERAGES),
        np.empty((_MOST_AVERAGES + 2, 2), np.int64),
        np.empty((2, chosen.shape[1]), np.int64),
    )
    counts = np.zeros(len(patches), np.int64)
    for index, patch in enumerate(patches):
        hidden = hidden_nodes[hidden_start[index] : hidden_start[index + 1]]
        _mark(tree, hidden, marks, _HIDDEN, _HOLDS_HIDDEN)
        _walk(tree, patch, steps, reached, walked)
        view = steps, marks, is_hidden[index]
        (first, today, last), own = days[index], chosen[index]
        is_nested = later[index] > 0
        span = first, today, today if is_nested else last
        filled = _refine(tree, pyramids, worth, patch, span, view, room, own[:earlier])
        if is_nested and last > today:
            rest = own[filled : filled + later[index]]
            span = today + 1, today, last
            filled += _refine(tree, pyramids, worth, patch, span, view, room, rest)
        counts[index] = filled
        _mark(tree, hidden, marks, 0, 0)
    return counts


@inner
def _mark(tree: Tree, nodes: Array, marks: Array, own: int, above: int) -> None:
    for node in nodes:
        marks[node], ancestor = own, tree.parent[node]
        while ancestor >= 0:
            marks[ancestor] = above
            ancestor = tree.parent[ancestor]


@inner
def _walk(tree: Tree, patch: int, steps: Array, reached: Array, walked: Array) -> None:
    """At every level, count the steps through water to the nodes that land does not cut off.

    `walked` has each level's last origin and how many nodes it reached, since the next patch
    mostly has the same ancestors. Those nodes are in `reached`, from the level's own first place.
    """
    starts, neighbours, origin = tree.neighbour_start, tree.neighbours, patch
    while origin >= 0 and walked[tree.level[origin], 0] != origin:
        level = tree.level[origin]
        first = at = np.searchsorted(tree.level, level)
        for place in range(first, first + walked[level, 1]):
            steps[reached[place]] = -1
        reached[first], steps[origin], count = origin, 0, first + 1
        while at < count and steps[reached[at]] < _MOST_STEPS:
            node = reached[at]
            at += 1
            for place in range(starts[node], starts[node + 1]):
                other = neighbours[place]
                if steps[other] < 0:
                    reached[count], steps[other] = other, steps[node] + 1
                    count += 1
        for place in range(first, count):
            node = reached[place]
            if steps[node] > blocks_apart(tree, origin, node) + _DETOUR:
                steps[node] = -1
        walked[level, 0], walked[level, 1] = origin, count - first
        origin = tree.parent[origin]


@inlined
def _bits(number: float) -> Any:
    return np.float64(number).view(np.int64)


@inlined
def _leads(queue: Array, one: int, other: int) -> bool:
    """Of equal priorities, the lowest code leads. Positive numbers rank as their bits do."""
    return queue[one, 0] + (queue[one, 1] < queue[other, 1]) > queue[other, 0]


@inlined
def _rise(queue: Array, at: int, priority: int, code: int) -> None:
    """Put an entry in a binary heap from this place up. Place 0 only holds it meanwhile."""
    one, place = np.uint64(1), np.uint64(at)
    queue[0, 0], queue[0, 1] = priority, code
    while _leads(queue, np.uint64(0), place >> one):
        queue[place, 0], queue[place, 1] = queue[place >> one, 0], queue[place >> one, 1]
        place >>= one
    queue[place, 0], queue[place, 1] = priority, code


@inlined
def _pop(queue: Array, length: int) -> tuple[int, int]:
    """The hole sinks to the bottom with no branch to mispredict, and the last entry rises in it."""
    top, at, one = (queue[1, 0], queue[1, 1]), np.uint64(1), np.uint64(1)
    while at + at < np.uint64(length):
        child = at + at + np.uint64(_leads(queue, at + at + one, at + at))
        queue[at, 0], queue[at, 1], at = queue[child, 0], queue[child, 1], child
    _rise(queue, at, queue[length, 0], queue[length, 1])
    return top


@inner
def _refine(
    tree: Tree,
    pyramids: Array,
    worth: tuple[Array, Array],
    patch: int,
    days: tuple[int, int, int],
    view: tuple[Array, Array, Array],
    room: tuple[Array, ...],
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
    root = _whole(patch)
    while parent[root] >= 0:
        root = parent[root]
    top = _whole(levels[root])
    offers, averages, splitting, queue, places_held = room
    held, keys = places_held[0], places_held[1]
    offered = made = queued = 0

    def offer(at: int, day: int, instrument: int, node: int, stands_for: int) -> int:
        offers[at, 0], offers[at, 1], offers[at, 2] = day, instrument, node
        offers[at, 3] = stands_for
        return min(at + (pyramids[day, instrument, node, PRECISION] > 0), _MOST_AVERAGES - 1)

    for day in range(first, last + 1):
        for own in range(instruments):
            offered = offer(offered, day, own, root, top)
    count, floor = 0, _bits(np.inf)
    while count < len(chosen):
        while offered and made < _MOST_AVERAGES:
            offered -= 1
            day, instrument = _whole(offers[offered, 0]), _whole(offers[offered, 1])
            node, stands_for = _whole(offers[offered, 2]), _whole(offers[offered, 3])
            level = _whole(levels[node])
            mark = marks[node] if day == today and is_hidden[instrument] else 0
            if mark == _HIDDEN or (level >= PATCH_LEVEL and steps[node] < 0):
                continue
            can_split = level > 0 and steps[node] <= _SPLIT_STEPS
            places, filled = range(child_start[node], child_start[node + 1]), 0
            for place in places:
                filled += pyramids[day, instrument, children[place], PRECISION] > 0
            if mark or (can_split and filled == 1):
                for place in places:
                    own = stands_for if filled == 1 else level - 1
                    offered = offer(offered, day, instrument, children[place], own)
                continue
            weight = importance(day, instrument, node)
            size = np.sqrt(12 * pyramids[day, instrument, node, SPREAD] + 1)
            size = max(size, 0.5 * (1 << stands_for))
            queued += 1
            _rise(queue, queued, _bits(_ADMIT_EARLY * weight * size), 2 * made + _ADMIT)
            centre_spread = np.sqrt(12 * pyramids[day, instrument, node, CENTRE_SPREAD])
            averages[made, 0], averages[made, 1], averages[made, 2] = day, instrument, node
            splitting[made] = weight * centre_spread * can_split
            made += 1
        if not queued:
            break
        priority, code = _pop(queue, queued)
        number, action, queued = code >> 1, code & 1, queued - 1
        # With no room for four more children, only those of the last split may still come in.
        if count >= len(chosen) - 4 and (action == _SPLIT or priority < floor):
            break
        if action == _ADMIT:
            held[count] = number
            count += 1
            if splitting[number]:
                queued += 1
                _rise(queue, queued, _bits(splitting[number]), 2 * number + _SPLIT)
            continue
        place = count - 1
        while held[place] != number:
            place -= 1
        count, floor = count - 1, priority
        held[place] = held[count]
        day, instrument, node = averages[number, 0], averages[number, 1], averages[number, 2]
        for place in range(child_start[node], child_start[node + 1]):
            offered = offer(offered, day, instrument, children[place], levels[node] - 1)

    # Sorted from remote days to today, and from large to small. Each innovation is then that of
    # a detail given its surroundings, and `patches` finds each day's averages side by side.
    for place in range(count):
        day, instrument, node = (
            averages[held[place], 0],
            averages[held[place], 1],
            averages[held[place], 2],
        )
        rank = 2 * abs(day - today) + (day > today)
        keys[place] = (rank * len(levels) + node) * instruments + instrument
    for place in range(count):
        at = 0  # counting the larger keys is vectorised, and so beats a sort
        for other in range(count):
            at += keys[other] > keys[place]
        for column in range(3):
            chosen[at, column] = averages[held[place], column]
    return count
