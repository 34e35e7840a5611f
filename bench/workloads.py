"""Seeded machines and traces."""

import numpy as np

import statefuse as sf

SYMBOLS = [f"a{number}" for number in range(16)]


def _machine(states, pairs, chance):
    """Give each listed (state, symbol) pair one random successor for each time it is listed."""
    source, symbol = np.divmod(pairs, len(SYMBOLS))
    target = chance.integers(0, states, len(pairs), dtype=np.uint32)
    names = (f"s{number}" for number in range(states))
    return sf.Machine.from_arrays(source, symbol, target, states=names, symbols=SYMBOLS)


def dense(states):
    """Two random successors for each state and symbol."""
    pairs = np.repeat(np.arange(states * len(SYMBOLS)), 2)
    return _machine(states, pairs, np.random.default_rng(1))


def sparse(states, enabled=0.25):
    """Each pair is enabled with the given probability, and has one or two successors."""
    chance = np.random.default_rng(1)
    pairs = np.flatnonzero(chance.random(states * len(SYMBOLS)) < enabled)
    return _machine(states, np.repeat(pairs, chance.integers(1, 3, len(pairs))), chance)


def trace(machine, steps):
    return [symbol for _, symbol, _ in sf.simulate(machine, steps, seed=1)]
