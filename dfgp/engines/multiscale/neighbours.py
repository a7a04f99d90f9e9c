"""Choosing a patch's conditioning set: small block averages nearby, and large ones far off.

Nearest-neighbour methods condition on the nearest pixels. Inside a wide gap those all lie on one
stretch of its rim, and say nothing of the other side or of other days. So this refines instead, as
a Barnes-Hut tree code does. Each pass starts as one average over the whole sea, and the average
with the largest refinement criterion,

    size / distance from the patch × need,

is split into its children, until the set is full. The need falls where a nearer day or a sharper
instrument has seen the same water, since those screen it off, and where the average's noise would
drown its detail. A noisy source screens little, so several days of it are kept. The choice depends
on where there are data and not on their values, and affects only how near the result comes to exact
kriging.

Later days get places of their own. A smoother's set therefore holds the filter's, so that hindsight
can only lower the variance.
"""

from typing import Any, NamedTuple

import numpy as np

from dfgp._types import Array
from dfgp.data.grid import Grid
from dfgp.engines.compiling import inlined, inner, kernel
from dfgp.engines.lanes import any_integer
from dfgp.engines.multiscale import tuning
from dfgp.engines.multiscale.batches import Batch, Patches, lay_out
from dfgp.engines.multiscale.blocks import (
    CENTRE_SPREAD,
    COVER,
    PRECISION,
    SPREAD,
    BlockAverages,
    X,
    Y,
)
from dfgp.engines.multiscale.covariance import GAUSSIANS, detail_by_level
from dfgp.engines.multiscale.parameters import MultiscaleParameters
from dfgp.engines.multiscale.tree import Tree, blocks_apart, tree_on
from dfgp.parallel.executor import Executor

_IN_A_TASK = 200  # patches
_MOST_AVERAGES = 100_000  # that one patch can weigh up; far more than any needs
_HIDDEN, _HOLDS_HIDDEN = 1, 2  # marks on nodes
_ADMIT, _SPLIT = 0, 1  # what an average is queued for


class PatchRules(NamedTuple):
    """How the sea is cut into patches, and how their sets are chosen. `tuning` explains each."""

    level: int = tuning.PATCH_LEVEL
    target_side: int = tuning.PATCH_TARGET_SIDE
    blend_margin: float = tuning.BLEND_MARGIN
    #: distances count from a square of this half-side, widened by this radius
    square: float = 2**tuning.PATCH_LEVEL / 2 + tuning.PATCH_MARGIN
    radius: float = 0.0
    least_distance: float = tuning.LEAST_DISTANCE
    admit_early: float = tuning.ADMIT_EARLY
    other_days: float = tuning.OTHER_DAYS
    other_days_reach: float = tuning.OTHER_DAYS_REACH
    other_days_power: float = tuning.OTHER_DAYS_POWER
    seen_today: float = tuning.SEEN_TODAY
    seen_another_day: float = tuning.SEEN_ANOTHER_DAY
    seen_before: float = tuning.SEEN_BEFORE
    seen_nearer: float = tuning.SEEN_NEARER
    seen_nearer_reach: float = tuning.SEEN_NEARER_REACH
    least_need: float = tuning.LEAST_NEED
    noise_weight: float = tuning.NOISE_WEIGHT
    #: shared error is detail too, so that a set does not depend on which of the two it is called
    counts_shared: bool = True

    @classmethod
    def on(cls, grid: Grid) -> "PatchRules":
        """Those of new fits."""
        if tuning.PATCH_TARGET_SIDE * max(grid.cell_size) <= tuning.WIDEST_PATCH:
            return cls()
        return cls(level=2, target_side=8, blend_margin=0.0, square=2 + tuning.PATCH_MARGIN)


class Hiding(NamedTuple):
    """What each patch must not see of its own day, while the model is fitted across gaps."""

    slots: Array  #: (patch, slot): which passes lose the nodes
    starts: Array  #: of each patch's nodes
    nodes: Array


class _Sources(NamedTuple):
    """The averages to choose from, and what each is worth."""

    pyramids: Array
    sharpness: Array  #: by slot
    relevance: Array  #: of another day, by (level, slot, days apart)
    noise: Array  #: σ² over the variance of the detail, by (level, slot)
    rules: PatchRules


class _Sight(NamedTuple):
    """What one patch can see."""

    steps: Array  #: to each node through water, or -1 if it is out of reach
    marks: Array  #: by node
    is_hidden: Array  #: by slot


class _Room(NamedTuple):
    """Work space for `_refine`."""

    offers: Array  #: [day, slot, node, the level of the largest block that it stands for]
    averages: Array  #: [day, slot, node] of the offers that were queued
    split_priority: Array  #: of each of those
    queue: Array  #: a binary heap of [priority, 2 × average + action]
    held: Array  #: which averages are in the set
    keys: Array  #: for sorting them


def conditioning_sets(
    averages: BlockAverages,
    parameters: MultiscaleParameters,
    patches: Patches,
    rules: PatchRules,
    hiding: Hiding | None = None,
    executor: Executor | None = None,
) -> Batch:
    """Choose each patch's averages, and lay them out with its targets for `kriging`."""
    tree = tree_on(averages.grid)
    nodes = patches.nodes.astype(np.int32)
    no_slots = np.zeros((len(nodes), len(averages.instrument)), bool)
    hidden = hiding or Hiding(no_slots, np.zeros(len(nodes) + 1, np.int64), np.empty(0, np.int32))

    earlier, later = map(int, parameters.set_sizes)
    first, today, last = patches.spans.T
    days_short = (tuning.FIRST_DAYS - (today - first)).clip(0) * (last > today)
    later_places = later + later * days_short // (2 * tuning.FIRST_DAYS)
    chosen = np.zeros((len(nodes), earlier + int(later_places.max(initial=0)), 3), np.int64)
    sources = _sources(averages, parameters, rules)

    def select(part: slice) -> Array:
        of_part = Hiding(hidden.slots[part], hidden.starts[part.start :], hidden.nodes)
        asked = nodes[part], patches.spans[part], of_part, earlier, later_places[part]
        return _select(tree, sources, *asked, chosen[part])

    if executor:
        tasks = [(slice(start, start + _IN_A_TASK),) for start in range(0, len(nodes), _IN_A_TASK)]
        sizes = np.concatenate([*executor.in_threads(select, tasks)])
    else:
        sizes = select(slice(0, len(nodes)))
    return lay_out(averages, parameters.components, patches, chosen, sizes)


def _sources(
    averages: BlockAverages, parameters: MultiscaleParameters, rules: PatchRules
) -> _Sources:
    instrument = averages.instrument
    detail = detail_by_level(tree_on(averages.grid).level[-1] + 1)
    by_lag = parameters.components.by_lag(tuning.TICKS * (tuning.CONTEXT_DAYS + 1))
    lasting = detail @ by_lag[:GAUSSIANS, :: tuning.TICKS]
    shared = detail @ parameters.pass_errors.shared[instrument].T
    in_a_pass = lasting[:, :1] + rules.counts_shared * shared
    return _Sources(
        averages.pyramids,
        parameters.sharpness[instrument].astype(float),
        (lasting[:, None] / in_a_pass[..., None]).clip(1e-6) ** rules.other_days_power,
        rules.noise_weight * parameters.noise_variance[0, instrument] / in_a_pass,
        rules,
    )


@kernel
def _select(
    tree: Tree,
    sources: _Sources,
    patches: Array,
    spans: Array,
    hiding: Hiding,
    earlier: int,
    later: Array,
    chosen: Array,
) -> Array:
    """Fill `chosen`, and give each patch's count.

    There are `earlier` places for the days up to a patch's own, and its `later` for those after.
    Where it has no later places, all its days compete for the earlier ones.
    """
    steps = np.full(len(tree.level), -1, np.int8)
    marks = np.zeros(len(tree.level), np.int8)
    reached = np.empty(len(tree.level), np.int32)
    walked = np.full((tree.level[-1] + 1, 2), -1, np.int64)
    room = _Room(
        np.empty((_MOST_AVERAGES, 4), np.int32),
        np.empty((_MOST_AVERAGES, 3), np.int32),
        np.empty(_MOST_AVERAGES),
        np.empty((_MOST_AVERAGES + 2, 2), np.int64),
        np.empty(chosen.shape[1], np.int64),
        np.empty(chosen.shape[1], np.int64),
    )
    counts = np.zeros(len(patches), np.int64)
    for index, patch in enumerate(patches):
        hidden = hiding.nodes[hiding.starts[index] : hiding.starts[index + 1]]
        _mark(tree, hidden, marks, any_integer(_HIDDEN), any_integer(_HOLDS_HIDDEN))
        _walk(tree, patch, steps, reached, walked)
        sight = _Sight(steps, marks, hiding.slots[index])
        first, today, last = spans[index]
        days = first, today, today if later[index] else last
        count = _refine(tree, sources, patch, days, sight, room, chosen[index, :earlier])
        if later[index] and last > today:
            places = chosen[index, count : count + later[index]]
            count += _refine(tree, sources, patch, (today + 1, today, last), sight, room, places)
        counts[index] = count
        _mark(tree, hidden, marks, any_integer(0), any_integer(0))
    return counts


@inner
def _mark(tree: Tree, nodes: Array, marks: Array, on_nodes: int, on_ancestors: int) -> None:
    for node in nodes:
        marks[node] = on_nodes
        ancestor = tree.parent[node]
        while ancestor >= 0:
            marks[ancestor] = on_ancestors
            ancestor = tree.parent[ancestor]


@inner
def _walk(tree: Tree, patch: int, steps: Array, reached: Array, walked: Array) -> None:
    """At every level, count the steps through water to the nodes that land does not cut off.

    `walked` has each level's last origin and how many nodes it reached, since the next patch
    mostly has the same ancestors. Those nodes are in `reached`, from the level's own first place.
    """
    origin = patch
    while origin >= 0 and walked[tree.level[origin], 0] != origin:
        level = tree.level[origin]
        first = np.searchsorted(tree.level, level)
        for place in range(first, first + walked[level, 1]):
            steps[reached[place]] = -1

        reached[first] = origin
        steps[origin] = 0
        at = first
        stop = first + 1
        while at < stop and steps[reached[at]] < tuning.MOST_STEPS:  # breadth first
            node = reached[at]
            at += 1
            for place in range(tree.neighbour_start[node], tree.neighbour_start[node + 1]):
                other = tree.neighbours[place]
                if steps[other] < 0:
                    reached[stop] = other
                    steps[other] = steps[node] + 1
                    stop += 1

        for node in reached[first:stop]:
            if steps[node] > blocks_apart(tree, origin, node) + tuning.DETOUR:
                steps[node] = -1
        walked[level, 0] = origin
        walked[level, 1] = stop - first
        origin = tree.parent[origin]


@inlined
def _cover(
    tree: Tree, pyramids: Array, sight: _Sight, is_today: bool, day: int, slot: int, node: int
) -> float:
    """The share of a node that a pass saw. One that is hidden in part counts half."""
    share = pyramids[day, slot, node, COVER]
    if is_today and sight.is_hidden[slot]:
        if sight.marks[node] == _HOLDS_HIDDEN:
            return 0.5 * share
        while node >= 0 and not sight.marks[node]:
            node = tree.parent[node]
        if node >= 0 and sight.marks[node] == _HIDDEN:
            return 0.0
    return share


@inlined
def _reliability(sources: _Sources, level: int, day: int, slot: int, node: int) -> float:
    """The share of the detail in an average that is the sea's, and not noise."""
    precision = sources.pyramids[day, slot, node, PRECISION] + 1e-30
    return precision / (precision + sources.noise[level, slot])


@inlined
def _importance(
    tree: Tree, sources: _Sources, sight: _Sight, patch: int, today: int, cosine: float, where: Any
) -> float:
    """The need over the distance: how much a unit of size matters at this day, slot and node."""
    day, slot, node = where
    pyramids, sharpness, relevance, _, rules = sources
    level = any_integer(tree.level[node])
    east = pyramids[day, slot, node, X] - tree.x[patch]
    north = pyramids[day, slot, node, Y] - tree.y[patch]
    if tree.turn:
        east -= tree.turn * np.rint(east / tree.turn)
    east = cosine * max(abs(east) - rules.square, 0.0)
    north = max(abs(north) - rules.square, 0.0)
    radius = np.sqrt(3 * pyramids[day, slot, node, SPREAD])
    apart = max(np.sqrt(east**2 + north**2) - radius - rules.radius, 0.0)

    # Data say less where a nearer day or a sharper instrument has seen the same water,
    need = 1.0
    way = 1 if day > today else -1
    for other in range(len(sharpness)):
        if sharpness[other] >= sharpness[slot]:
            nearer = today
            stop = day + way * (sharpness[other] > sharpness[slot])
            while nearer != stop and need > rules.least_need:
                seen = _cover(tree, pyramids, sight, nearer == today, nearer, other, node)
                if seen > 0:
                    share = rules.seen_today if nearer == today else rules.seen_another_day
                    need *= 1 - share * seen * _reliability(sources, level, nearer, other, node)
                nearer += way
        if sharpness[other] > sharpness[slot] and day <= today:  # which a slow sea remembers
            for lag in range(
                1, min(tuning.SEEN_BEFORE_DAYS, day, day - today + tuning.CONTEXT_DAYS) + 1
            ):
                seen = pyramids[day - lag, other, node, COVER] * relevance[level, other, lag] ** 2
                need *= 1 - rules.seen_before * seen * _reliability(
                    sources, level, day - lag, other, node
                )
    need = max(need, rules.least_need)
    # where their own pass has seen the patch,
    seen = _cover(tree, pyramids, sight, day == today, day, slot, any_integer(patch))
    need *= 1 - rules.seen_nearer * seen * apart / (apart + rules.seen_nearer_reach)
    # where they are noisy,
    need *= np.sqrt(np.sqrt(_reliability(sources, level, day, slot, node)))
    # and as the sea forgets.
    if day != today:
        need *= rules.other_days * relevance[level, slot, abs(day - today)]
        need /= 1 + apart / rules.other_days_reach
    # Ties go to the sharper instrument, whichever was named first.
    return need / (apart + rules.least_distance) * (1 + 1e-9 * sharpness[slot])


@inner
def _refine(
    tree: Tree,
    sources: _Sources,
    patch: int,
    days: tuple[int, int, int],
    sight: _Sight,
    room: _Room,
    chosen: Array,
) -> int:
    """Fill one patch's set from the first to the last of `days`, and give its count.

    An average is offered, queues to be admitted, and then queues to be split, which offers its
    children in its place. The admitted ones never overlap within a pass, so their noises are
    independent.
    """
    first, today, last = days
    pyramids = sources.pyramids
    admit_early = sources.rules.admit_early
    levels = tree.level
    offers, averages, split_priority, queue, held, _ = room
    cosine = max(np.cos(tree.y[patch] * tree.radians), tuning.LEAST_COSINE)

    def offer(at: int, day: int, slot: int, node: int, stands_for: int) -> int:
        """Give the new number of offers, which an empty node leaves as it was."""
        offers[at, 0], offers[at, 1], offers[at, 2], offers[at, 3] = day, slot, node, stands_for
        return min(at + (pyramids[day, slot, node, PRECISION] > 0), _MOST_AVERAGES - 1)

    root = any_integer(patch)
    while tree.parent[root] >= 0:
        root = tree.parent[root]
    offered = made = queued = count = 0
    for day in range(first, last + 1):
        for slot in range(len(sources.sharpness)):
            offered = offer(offered, day, slot, root, any_integer(levels[root]))

    last_split = _bits(np.inf)
    while count < len(chosen):
        while offered and made < _MOST_AVERAGES:
            offered -= 1
            day = any_integer(offers[offered, 0])
            slot = any_integer(offers[offered, 1])
            node = any_integer(offers[offered, 2])
            stands_for = any_integer(offers[offered, 3])
            level = any_integer(levels[node])
            mark = sight.marks[node] if day == today and sight.is_hidden[slot] else 0
            if mark == _HIDDEN or (level >= levels[patch] and sight.steps[node] < 0):
                continue
            can_split = level > 0 and sight.steps[node] <= tuning.SPLIT_STEPS
            places = range(tree.child_start[node], tree.child_start[node + 1])
            filled = 0
            for place in places:
                filled += pyramids[day, slot, tree.children[place], PRECISION] > 0
            # An only child speaks for its parent's water. A parent that holds a gap is never used.
            if mark or (can_split and filled == 1):
                stands_for = stands_for if filled == 1 else level - 1
                for place in places:
                    offered = offer(offered, day, slot, tree.children[place], stands_for)
                continue
            importance = _importance(tree, sources, sight, patch, today, cosine, (day, slot, node))
            side = max(np.sqrt(12 * pyramids[day, slot, node, SPREAD] + 1), (1 << stands_for) / 2)
            resolvable = np.sqrt(12 * pyramids[day, slot, node, CENTRE_SPREAD])
            averages[made, 0], averages[made, 1], averages[made, 2] = day, slot, node
            split_priority[made] = importance * resolvable * can_split
            queued += 1
            _rise(queue, queued, _bits(admit_early * importance * side), 2 * made + _ADMIT)
            made += 1
        if not queued:
            break

        priority, code = _pop(queue, queued)
        queued -= 1
        number, action = divmod(code, 2)
        # With no room for four more children, only those of the last split may still come in.
        if count >= len(chosen) - 4 and (action == _SPLIT or priority < last_split):
            break
        if action == _ADMIT:
            held[count] = number
            count += 1
            if split_priority[number]:
                queued += 1
                _rise(queue, queued, _bits(split_priority[number]), 2 * number + _SPLIT)
        else:
            last_split = priority
            place = count = count - 1
            while held[place] != number:
                place -= 1
            held[place] = held[count]
            day, slot, node = averages[number, 0], averages[number, 1], averages[number, 2]
            for place in range(tree.child_start[node], tree.child_start[node + 1]):
                offered = offer(offered, day, slot, tree.children[place], levels[node] - 1)

    _sort(room, count, today, len(levels), len(sources.sharpness), chosen)
    return count


@inlined
def _sort(room: _Room, count: int, today: int, nodes: int, slots: int, chosen: Array) -> None:
    """Put the held averages in `chosen`, from remote days to today, and from large to small.

    Each innovation is then that of a detail given its surroundings.
    """
    _, averages, _, _, held, keys = room
    for place in range(count):
        lag = averages[held[place], 0] - today
        rank = 2 * abs(lag) + (lag > 0)
        keys[place] = (rank * nodes + averages[held[place], 2]) * slots + averages[held[place], 1]
    for place in range(count):
        at = 0  # counting the larger keys is vectorised, and so beats a sort
        for other in range(count):
            at += keys[other] > keys[place]
        for column in range(3):
            chosen[at, column] = averages[held[place], column]


@inlined
def _bits(number: float) -> Any:
    """Positive numbers rank as their bits do, and whole numbers are quicker to compare."""
    return np.float64(number).view(np.int64)


@inlined
def _leads(queue: Array, one: int, other: int) -> bool:
    """Of equal priorities, the lowest code leads."""
    return queue[one, 0] + (queue[one, 1] < queue[other, 1]) > queue[other, 0]


@inlined
def _rise(queue: Array, at: int, priority: int, code: int) -> None:
    """Put an entry in a binary heap from this place up. Place 0 only holds it meanwhile."""
    one = np.uint64(1)  # numba does not check unsigned indices for a sign
    place = np.uint64(at)
    queue[0, 0], queue[0, 1] = priority, code
    while _leads(queue, np.uint64(0), place >> one):
        queue[place, 0], queue[place, 1] = queue[place >> one, 0], queue[place >> one, 1]
        place >>= one
    queue[place, 0], queue[place, 1] = priority, code


@inlined
def _pop(queue: Array, length: int) -> tuple[int, int]:
    """The hole sinks to the bottom with no branch to mispredict, and the last entry rises in it."""
    top = queue[1, 0], queue[1, 1]
    one = hole = np.uint64(1)
    while hole + hole < np.uint64(length):
        left = hole + hole
        child = left + np.uint64(_leads(queue, left + one, left))
        queue[hole, 0], queue[hole, 1] = queue[child, 0], queue[child, 1]
        hole = child
    _rise(queue, hole, queue[length, 0], queue[length, 1])
    return top
