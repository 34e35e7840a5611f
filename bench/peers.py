"""Other ways to get the final set of a trace from any state.

Each takes a machine and a trace, prepares them in its own form, and gives the function to time.
"""

import contextlib
import io

import numba
import numpy as np


def plain_loop(machine, trace):
    successors = {symbol: {} for symbol in machine.symbols}
    for source, symbol, target in machine.transitions:
        successors[symbol].setdefault(source, set()).add(target)

    def run():
        states = set(machine.states)
        for symbol in trace:
            moves, following = successors[symbol], set()
            for state in states:
                if state in moves:
                    following |= moves[state]
            states = following
        return states

    return run


@numba.njit
def _walk(table, codes):
    row = np.uint32(0)
    for code in codes:
        row = table[row, code]
    return row


def table_walk(machine, trace):
    """The limit: every move that the trace needs is in a table already."""
    successors = {}
    for source, symbol, target in machine.transitions:
        successors.setdefault((source, symbol), []).append(target)
    sets, moves, row = [frozenset(machine.states)], {}, 0
    rows = {sets[0]: 0}
    codes = machine.encode(trace).astype(np.uint32)
    for symbol, code in zip(trace, codes.tolist(), strict=True):
        if (row, code) not in moves:
            states = frozenset(y for x in sets[row] for y in successors.get((x, symbol), ()))
            moves[row, code] = rows.setdefault(states, len(sets))
            if moves[row, code] == len(sets):
                sets.append(states)
        row = moves[row, code]
    table = np.zeros((len(sets), len(machine.symbols)), np.uint32)
    for place, following in moves.items():
        table[place] = following
    return lambda: sets[_walk(table, codes)]


def _numbered(machine):
    states = {name: number for number, name in enumerate(machine.states)}
    symbols = {name: number for number, name in enumerate(machine.symbols)}
    return [(states[x], symbols[a], states[y]) for x, a, y in machine.transitions]


def libmata(machine, trace):
    from libmata.nfa.nfa import Nfa

    automaton = Nfa(len(machine.states))
    for transition in _numbered(machine):
        automaton.add_transition(*transition)
    automaton.make_initial_states(list(range(len(machine.states))))
    word = machine.encode(trace).tolist()
    return lambda: {machine.states[number] for number in automaton.read_word(word)}


def automata_lib(machine, trace):
    from automata.fa.nfa import NFA

    moves = {state: {} for state in machine.states} | {0: {"": set(machine.states)}}
    for source, symbol, target in machine.transitions:
        moves[source].setdefault(symbol, set()).add(target)
    automaton = NFA(
        states=set(moves),
        input_symbols=set(machine.symbols),
        transitions=moves,
        initial_state=0,
        final_states=set(machine.states),
    )

    def run():
        for states in automaton.read_input_stepwise(trace):  # noqa: B007
            pass
        return states

    return run


def faudes(machine, trace):
    with contextlib.redirect_stdout(io.StringIO()):
        import faudes

    generator, events = faudes.Generator(), {}
    for _ in machine.states:
        generator.InsState()
    indices = [generator.InsEvent(f"e{number}") for number in range(len(machine.symbols))]
    for name, index in zip(machine.symbols, indices, strict=True):
        events[name] = faudes.EventSet()
        events[name].Insert(index)
    for source, symbol, target in _numbered(machine):
        generator.SetTransition(source + 1, indices[symbol], target + 1)

    def run():
        relation, states = generator.TransRel(), generator.States()
        for symbol in trace:
            states = relation.SuccessorStates(states, events[symbol])
        return {name for number, name in enumerate(machine.states) if states.Exists(number + 1)}

    return run


def pynini(machine, trace):
    """Compose the trace with the machine, then read the last set off one marker arc a state."""
    import pynini

    def acceptor(arcs, states, start):
        fst = pynini.Fst()
        fst.add_states(states)
        for source, label, target in arcs:
            fst.add_arc(source, pynini.Arc(label, label, 0, target))
        return fst.set_start(start).set_final(states - 1).arcsort()

    count, marker, end = len(machine.states), len(machine.symbols) + 1, len(trace)
    arcs = [(x, a + 1, y) for x, a, y in _numbered(machine)]
    arcs += [arc for x in range(count) for arc in ((count, 0, x), (x, marker + x, count + 1))]
    model = acceptor(arcs, count + 2, count)
    arcs = [(t, code + 1, t + 1) for t, code in enumerate(machine.encode(trace).tolist())]
    word = acceptor(arcs + [(end, marker + x, end + 1) for x in range(count)], end + 2, 0)

    def run():
        product = pynini.compose(word, model, connect=False)
        last = range(max(product.num_states() - count - 1, 0), product.num_states())
        labels = (arc.ilabel for state in last for arc in product.arcs(state))
        return {machine.states[label - marker] for label in labels if label >= marker}

    return run


PEERS = {"libmata": libmata, "automata-lib": automata_lib, "faudes": faudes, "pynini": pynini}
