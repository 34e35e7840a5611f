"""The facts that `info` gives about a machine."""

import numpy as np

from ..finite.machine import Machine
from .paper import io_kind
from .partition import Structure


def summary(machine: Machine) -> dict[str, object]:
    edges = machine._edges
    source = edges.sources()
    branching = (source[1:] == source[:-1]) & (edges.symbol[1:] == edges.symbol[:-1])
    structure = Structure(edges)
    return {
        "states": len(machine.states),
        "transitions": len(edges),
        "symbols": len(machine.symbols),
        "initial": machine.initial,
        "unobservable": machine.unobservable,
        "channels": {name: len(set(values.values())) for name, values in machine.channels.items()},
        "deterministic": not branching.any() and not edges.silent[edges.symbol].any(),
        "dead_ends": int(np.count_nonzero(np.diff(edges.first) == 0)),
        "io_kind": io_kind(machine),
        "chain_decomposable": not len(structure.arrivals.clashes),
        "quotient_states": int(structure.class_of.max(initial=-1)) + 1,
        "chains": int(structure.chain_of.max(initial=-1)) + 1,
        "longest_chain": int(np.bincount(structure.chain_of).max(initial=0)),
    }
