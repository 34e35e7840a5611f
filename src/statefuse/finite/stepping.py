"""One step of the recursion, compiled: S becomes close(successors of S).

The working set is either sparse, a list in `members[side]`, or dense, one byte a state in
`flags[side]`. A step reads one side and writes the other. It picks whichever scan is cheaper:
the transitions of the members, or all transitions of the observed symbols.
"""

from typing import NamedTuple

import numpy as np

from ..jit import inline, kernel, trailing_zeros, unsigned
from .machine import GAP, UNKNOWN
from .observations import Groups
from .stateset import width
from .transitions import Flags, Graph, Indices, Transitions

# Costs are in units of one transition of a dense scan, about a nanosecond.
_MEMBER_COST = 10
_SHORT_ROW = 16


class Work(NamedTuple):
    """Scratch memory. Between steps, `seen` and `allowed` are all zero."""

    members: Indices
    flags: Flags
    seen: Flags
    allowed: Flags
    packed: Indices  # A set in canonical form, on its way in or out.


def new_work(edges: Transitions) -> Work:
    words = width(edges.states)
    return Work(
        members=np.zeros((2, edges.states + _SHORT_ROW), np.uint32),
        flags=np.zeros((2, 32 * words), np.uint8),
        seen=np.zeros(32 * words, np.uint8),
        allowed=np.zeros(edges.symbols, np.uint8),
        packed=np.zeros(words, np.uint32),
    )


@inline
def load(words: Indices, members: Indices, width: int) -> int:
    """List the members of a set in canonical form, and count them."""
    if len(words) < width:
        for i in range(len(words)):
            members[i] = words[i]
        return len(words)
    count = 0
    for i in range(width):
        word = unsigned(words[i])
        while word:
            members[unsigned(count)] = unsigned(32 * i) + trailing_zeros(word)
            word &= word - unsigned(1)
            count += 1
    return count


@inline
def store(work: Work, side: int, count: int, dense: bool) -> int:
    """Write the working set to `packed` in canonical form, and give its length."""
    packed, members = work.packed, work.members[side]
    if count >= len(packed):
        if dense:
            flags = work.flags[side]
            for i in range(unsigned(len(packed))):
                word = unsigned(0)
                for bit in range(unsigned(32)):
                    word |= unsigned(flags[unsigned(32) * i + bit]) << bit
                packed[i] = word
        else:
            packed[:] = 0
            for i in range(count):
                packed[members[i] >> 5] |= 1 << (members[i] & 31)
        return len(packed)
    if dense:
        _list_flags(work.flags[side], members)
    # Shell sort: insertion sort for the usual handful, and still quick for many thousands.
    gap = 1
    while gap < count // 4:
        gap = 3 * gap + 1
    for i in range(count):
        packed[i] = members[i]
    while gap:
        for i in range(gap, count):
            state, j = packed[i], i
            while j >= gap and packed[unsigned(j - gap)] > state:
                packed[unsigned(j)] = packed[unsigned(j - gap)]
                j -= gap
            packed[unsigned(j)] = state
        gap //= 3
    return count


@inline
def _list_flags(flags: Flags, members: Indices) -> None:
    count = unsigned(0)
    for state in range(unsigned(len(flags))):
        if flags[state]:
            members[count] = state
            count += unsigned(1)


@inline
def _close(first: Indices, target: Indices, members: Indices, count: int, seen: Flags) -> int:
    """Add all that the listed states reach. They must be marked in `seen`."""
    done = 0
    while done < count:
        state = unsigned(members[unsigned(done)])
        done += 1
        for edge in range(unsigned(first[state]), unsigned(first[state + unsigned(1)])):
            if not seen[target[edge]]:
                seen[target[edge]] = 1
                members[unsigned(count)] = target[edge]
                count += 1
    return count


@inline
def _edges_on(graph: Graph, state: int, symbol: int) -> tuple[int, int]:
    """A range that holds the state's transitions on the symbol; if short, its whole row."""
    low, high = unsigned(graph.first[state]), unsigned(graph.first[state + unsigned(1)])
    if high - low <= _SHORT_ROW:
        return low, high
    end = high
    while low < high:
        middle = (low + high) >> unsigned(1)
        if graph.symbol[middle] < symbol:
            low = middle + unsigned(1)
        else:
            high = middle
    while high < end and graph.symbol[high] == symbol:
        high += unsigned(1)
    return low, high


@inline
def _group(graph: Graph, groups: Groups, code: int) -> tuple[bool, int, int, bool]:
    """Whether a code is one symbol; if not, its range in `groups.symbols` and its `idle`."""
    symbols = len(graph.pair_first) - 1
    if 0 <= code < symbols:
        return True, 0, 1, False
    if code == GAP:
        return False, 0, 0, True
    row = 0 if code == UNKNOWN else code - symbols + 1
    return False, groups.first[row], groups.first[row + 1], groups.idle[row] != 0


@inline
def _allow(groups: Groups, low: int, high: int, allowed: Flags, value: int) -> None:
    for i in range(low, high):
        allowed[groups.symbols[i]] = value


@inline
def step(
    graph: Graph, groups: Groups, work: Work, code: int, side: int, count: int, dense: bool
) -> tuple[int, bool, int]:
    """Step from `side` to the other side. Give the new count and form, and the cost."""
    members, following = work.members[side], work.members[1 - side]
    flags = work.flags[side]
    single, low, high, idle = _group(graph, groups, code)

    scan = len(flags) // 8
    if count * _MEMBER_COST > scan and not idle:
        for i in range(low, high):
            symbol = code if single else groups.symbols[i]
            scan += graph.pair_first[symbol + 1] - graph.pair_first[symbol]
    if count * _MEMBER_COST > scan and not idle:
        if not dense:
            flags[:] = 0
            for i in range(count):
                flags[members[i]] = 1
        reached = work.flags[1 - side]
        reached[:] = 0
        for i in range(low, high):
            symbol = code if single else groups.symbols[i]
            # No branch in here: membership is too random to predict.
            for pair in graph.pairs[graph.pair_first[symbol] : graph.pair_first[symbol + 1]]:
                reached[pair >> unsigned(32)] |= flags[pair & unsigned(0xFFFFFFFF)]
        total = np.uint32(0)
        for state in range(unsigned(len(reached))):
            total = np.uint32(total + reached[state])
        count = np.int64(total)
        if len(graph.silent_target):
            _list_flags(reached, following)
            count = _close(graph.silent_first, graph.silent_target, following, count, reached)
            scan += count * _MEMBER_COST
        return count, True, scan

    if dense:
        _list_flags(flags, members)
    seen, found = work.seen, unsigned(0)
    if idle:
        for i in range(count):
            seen[members[i]] = 1
            following[i] = members[i]
        found = unsigned(count)
    if single:
        for i in range(count):
            begin, end = _edges_on(graph, unsigned(members[i]), code)
            for edge in range(begin, end):
                target = graph.target[edge]
                new = (graph.symbol[edge] == code) & (seen[target] == 0)
                following[found] = target
                seen[target] |= new
                found += unsigned(new)
    elif low < high:
        _allow(groups, low, high, work.allowed, 1)
        for i in range(count):
            for edge in range(graph.first[members[i]], graph.first[members[i] + 1]):
                target = graph.target[edge]
                if work.allowed[graph.symbol[edge]] and not seen[target]:
                    seen[target] = 1
                    following[found] = target
                    found += unsigned(1)
        _allow(groups, low, high, work.allowed, 0)
    size = np.int64(found)
    if code == GAP:
        size = _close(graph.first, graph.target, following, size, seen)
    elif len(graph.silent_target):
        size = _close(graph.silent_first, graph.silent_target, following, size, seen)
    for i in range(size):
        seen[following[i]] = 0
    return size, False, (count + size) * _MEMBER_COST // 2 + high - low


@kernel
def keep_enabled(graph: Graph, groups: Groups, work: Work, length: int, code: int) -> int:
    """Keep the states in `packed` that have a transition on an observed symbol (4d, 4f)."""
    members = work.members[0]
    count = load(work.packed[:length], members, len(work.packed))
    single, low, high, _ = _group(graph, groups, code)
    if single:
        work.allowed[code] = 1
    else:
        _allow(groups, low, high, work.allowed, 1)
    kept = 0
    for i in range(count):
        state = unsigned(members[i])
        begin, end = unsigned(graph.first[state]), unsigned(graph.first[state + unsigned(1)])
        if single:
            begin, end = _edges_on(graph, state, code)
        for edge in range(begin, end):
            if work.allowed[graph.symbol[edge]]:
                members[kept] = state
                kept += 1
                break
    if single:
        work.allowed[code] = 0
    else:
        _allow(groups, low, high, work.allowed, 0)
    return store(work, 0, kept, False)
