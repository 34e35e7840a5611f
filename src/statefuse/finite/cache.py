"""The lazy cache from (set, observation) to set, compiled.

Sets get numbers as they are first met, with 0 for the empty set. The move from set `s` on the
code `c` lives in `moves[(s * stride + tag) % len(moves)]`, where `tag = c + 3`. While few sets are
known that is a plain table; later, rows wrap around and overwrite each other.

An entry holds the tag and the next set, but not `s`. It need not: `stride` is odd and the table's
length is a power of two above every set number, so slot and tag determine `s`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import inline, signed, unsigned
from .transitions import Codes, Indices, Words

# Positions in `Cache.counters`.
SETS, STRIDE, CREDIT, BYPASSED, HITS, MISSES, CLEARS = range(7)

_TAG = 3  # Lifts the lowest code above 0, which marks a free entry.
_LEAST_BYTES = 256


class Cache(NamedTuple):
    moves: Words
    numbers: Indices  # Open addressing from a set's hash to its number, never over half full.
    first: Indices  # Where each set starts in `pool`.
    pool: Indices
    counters: NDArray[np.int64]


def new_cache(budget: int, symbols: int) -> Cache:
    """A cache of at most `budget` bytes. Memory that it never touches is never resident."""
    budget = min(budget, 1 << 33) if budget >= _LEAST_BYTES else 0
    slots = (1 << (budget // 16).bit_length()) // 2
    sets = slots // 4
    counters = np.zeros(8, np.int64)
    counters[SETS], counters[STRIDE] = 1, (symbols + _TAG) | 1
    pool = max(0, budget - 8 * slots - 12 * sets - 4 - counters.nbytes) // 4
    return Cache(
        moves=np.zeros(slots, np.uint64),
        numbers=np.zeros(2 * sets, np.uint32),
        first=np.zeros(sets + 1, np.uint32),
        pool=np.zeros(pool, np.uint32),
        counters=counters,
    )


@inline
def _slot(cache: Cache, stride: int, number: int, tag: int) -> int:
    return (number * stride + tag) & unsigned(len(cache.moves) - 1)


@inline
def follow(cache: Cache, number: int, codes: Codes, at: int) -> tuple[int, int]:
    """Follow known moves from position `at`, up to the empty set or the first unknown move."""
    stride, current = unsigned(cache.counters[STRIDE]), unsigned(number)
    while at < len(codes) and current:
        tag = unsigned(codes[unsigned(at)] + _TAG)
        entry = cache.moves[_slot(cache, stride, current, tag)]
        if entry >> unsigned(32) != tag:
            break
        current = entry & unsigned(0xFFFFFFFF)
        at += 1
    return signed(current), at


@inline
def remember(cache: Cache, number: int, code: int, following: int) -> None:
    tag = unsigned(code + _TAG)
    slot = _slot(cache, unsigned(cache.counters[STRIDE]), unsigned(number), tag)
    cache.moves[slot] = tag << unsigned(32) | unsigned(following)


@inline
def number_of(cache: Cache, words: Indices) -> int:
    """The number of a set in canonical form, or -1 if it is new and there is no room."""
    if not len(words):
        return 0
    mixed = unsigned(len(words))
    for word in words:
        mixed = (mixed ^ unsigned(word)) * unsigned(0x9E3779B97F4A7C15)
        mixed ^= mixed >> unsigned(32)
    mask = unsigned(len(cache.numbers) - 1)
    slot = mixed & mask
    while cache.numbers[slot]:
        known = cache.pool[cache.first[cache.numbers[slot]] : cache.first[cache.numbers[slot] + 1]]
        same = len(known) == len(words)
        for i in range(len(words) if same else 0):
            same &= known[i] == words[i]
        if same:
            return signed(cache.numbers[slot])
        slot = (slot + unsigned(1)) & mask
    number = signed(cache.counters[SETS])
    start = signed(cache.first[number])
    if number + 1 == len(cache.first) or start + len(words) > len(cache.pool):
        return -1
    for i in range(len(words)):
        cache.pool[start + i] = words[i]
    cache.first[number + 1] = start + len(words)
    cache.numbers[slot] = number
    cache.counters[SETS] += 1
    return number


@inline
def clear(cache: Cache) -> None:
    cache.moves[:] = 0
    cache.numbers[:] = 0
    cache.counters[SETS] = 1
    cache.counters[CLEARS] += 1
