"""Why a string fools the nodes: a false state, and each node's least mistaken path to it."""

from typing import NamedTuple

import numpy as np

from ...finite.transitions import Codes, Flags, Indices, Transitions
from ...jit import inline, kernel
from .subsets import SILENT

_NEVER = 1 << 24
# What the table holds for each observer, layer and state.
_MISTAKES, _FROM_LAYER, _FROM_STATE, _BY_SYMBOL = range(4)


class Mistakes(NamedTuple):
    state: int
    in_estimate: bool  # Otherwise in the prediction.
    taken: Codes  # By node and step: the symbol on its path, or SILENT if it missed the step.
    imagined: Flags  # By node and symbol: whether its path has it, unnoticed, between steps.


def mistakes(edges: Transitions, observers: Codes, start: Indices, word: Codes) -> Mistakes:
    """`observers` holds the monolith's labels and then the nodes'. The word must show a fault."""
    # Layer t is the set after t symbols, and one more layer holds the last estimate.
    table = np.empty((len(observers), len(word) + 2, edges.states, 4), np.int32)
    taken = np.empty((len(observers) - 1, len(word)), np.int32)
    imagined = np.zeros((len(observers) - 1, edges.symbols), np.uint8)
    queue = np.zeros((2, edges.states + 1), np.int32)
    graph = edges.first, edges.symbol, edges.target
    layer, state = _trace(graph, observers, start, word, table, queue, taken, imagined)
    if state < 0:
        raise AssertionError("the search reported a string that shows no fault")
    return Mistakes(state, layer > len(word), taken, imagined)


@inline
def _improve(entry: Codes, cost: int, layer: int, state: int, symbol: int) -> bool:
    if cost >= entry[_MISTAKES]:
        return False
    entry[_MISTAKES], entry[_FROM_LAYER] = cost, layer
    entry[_FROM_STATE], entry[_BY_SYMBOL] = state, symbol
    return True


@inline
def _close(
    graph: tuple[Indices, Indices, Indices],
    observers: Codes,
    k: int,
    t: int,
    layer: Codes,
    queue: Codes,
) -> None:
    """Follow the steps that an observer does not notice. An observable one counts as a mistake."""
    first, symbols, targets = graph
    ring, waiting, head, tail = queue[0], queue[1], 0, 0
    for state in range(len(layer)):
        if layer[state, _MISTAKES] < _NEVER:
            ring[tail], waiting[state] = state, 1
            tail += 1
    while head != tail:
        state = ring[head]
        head, waiting[state] = (head + 1) % len(ring), 0
        for edge in range(first[state], first[state + 1]):
            symbol, target = symbols[edge], targets[edge]
            if observers[k, symbol] == SILENT:
                cost = layer[state, _MISTAKES] + (observers[0, symbol] != SILENT)
                if _improve(layer[target], cost, t, state, symbol) and not waiting[target]:
                    ring[tail], waiting[target] = target, 1
                    tail = (tail + 1) % len(ring)


@kernel
def _trace(
    graph: tuple[Indices, Indices, Indices],
    observers: Codes,
    start: Indices,
    word: Codes,
    table: Codes,
    queue: Codes,
    taken: Codes,
    imagined: Flags,
) -> tuple[int, int]:
    first, symbols, targets = graph
    steps, states = len(word), len(first) - 1
    for k in range(len(observers)):
        layers, labels, closes = table[k], observers[k], False
        for label in labels:
            closes |= label == SILENT
        for t in range(steps + 2):
            for state in range(states):
                layers[t, state, _MISTAKES] = _NEVER
        for state in start:
            _improve(layers[0, state], 0, -1, state, SILENT)
        for t in range(steps + 1):
            if closes:
                _close(graph, observers, k, t, layers[t], queue)
            for state in range(states if t < steps else 0):
                cost, seen = layers[t, state, _MISTAKES], labels[word[t]]
                if cost == _NEVER:
                    continue
                if seen == SILENT:
                    for layer in range(t + 1, t + 2 + (t + 1 == steps)):
                        _improve(layers[layer, state], cost + 1, t, state, SILENT)
                    continue
                for edge in range(first[state], first[state + 1]):
                    if labels[symbols[edge]] == seen:
                        more = cost + (symbols[edge] != word[t])
                        _improve(layers[t + 1, targets[edge]], more, t, state, symbols[edge])
                        if t + 1 == steps:
                            _improve(layers[t + 2, state], more, t, state, symbols[edge])

    least, false_layer, false_state = _NEVER, 0, -1
    for layer in range(steps + 1, steps - 1, -1):
        for state in range(states):
            total = 0 if table[0, layer, state, _MISTAKES] == _NEVER else _NEVER
            for k in range(1, len(observers)):
                total += table[k, layer, state, _MISTAKES]
            if total < least:
                least, false_layer, false_state = total, layer, state
    for k in range(1, len(observers) if false_state >= 0 else 0):
        layer, entry = false_layer, table[k, false_layer, false_state]
        while entry[_FROM_LAYER] >= 0:
            if entry[_FROM_LAYER] < layer:
                taken[k - 1, entry[_FROM_LAYER]] = entry[_BY_SYMBOL]
            elif observers[0, entry[_BY_SYMBOL]] != SILENT:
                imagined[k - 1, entry[_BY_SYMBOL]] = 1
            layer, entry = entry[_FROM_LAYER], table[k, entry[_FROM_LAYER], entry[_FROM_STATE]]
    return false_layer, false_state
