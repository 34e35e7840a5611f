"""The Aldebaran format of CADP and mCRL2."""

import re
from array import array
from collections.abc import Iterator

import numpy as np

from .. import limits
from ..errors import InputError, blame, warn
from ..finite.machine import Machine
from ..finite.numbering import Collector
from ..names import counted, listed, quoted
from . import losses as lost
from .text import numbered_lines

_SILENT = ("i", "tau")
_NUMBER = r"\s*+([0-9]{1,18})\s*+"
_HEADER = re.compile(rf"\s*des\s*\({_NUMBER},{_NUMBER},{_NUMBER}\)\s*", re.IGNORECASE)
# The label runs from the first comma to the last, so it may hold commas and quotes.
_TRANSITION = re.compile(rf"\s*+\({_NUMBER},(.*),{_NUMBER}\)\s*")


def read(text: str, file: str) -> Machine:
    lines = (item for item in numbered_lines(text) if item[1].strip())
    top, line = next(lines, (1, ""))
    header = _HEADER.fullmatch(line)
    if not header:
        cause = f"expected 'des (initial state, transitions, states)', found {quoted(line)}"
        raise InputError(cause, line=top)
    initial, claimed, states = map(int, header.groups())
    most = min(limits.implied(len(text)), limits.STATES)
    limits.check(max(states, initial), most, "states for a file of this size", top)

    symbols, rows = Collector(None, "symbol"), array("I")
    for number, line in lines:
        match = _TRANSITION.fullmatch(line)
        if not match:
            raise InputError(f"expected '(from, label, to)', found {quoted(line)}", line=number)
        source, label, target = int(match[1]), match[2].strip(), int(match[3])
        if len(label) > 1 and label[0] == label[-1] == '"':
            label = label[1:-1]
        if label not in symbols or max(source, target) > most:
            with blame(file, number):
                limits.check(max(source, target), most, "state number for a file of this size")
                symbols[label]
        rows.extend((source, symbols[label], target))

    columns = np.array(rows, np.uint32).reshape(-1, 3).T
    needed = int(columns[::2].max()) + 1 if rows else 0
    if initial >= max(states, needed, 1):
        raise InputError(f"the initial state {initial} is not one of the states", line=top)
    if claimed != len(rows) // 3:
        found = counted(len(rows) // 3, "transition")
        warn(f"the header says {claimed:,}, but the file has {found}", file, top)
    if needed > states:
        warn(f"the header says {counted(states, 'state')}, but {needed:,} are used", file, top)
    states, names = max(states, needed), symbols.numbering().names
    return Machine.from_arrays(
        *columns,
        states=map(str, range(states)),
        symbols=names,
        initial=[str(initial)] if states else [],
        unobservable=[name for name in _SILENT if name in names],
    )


def _numbered_already(machine: Machine) -> bool:
    return set(machine.states) == set(map(str, range(len(machine.states))))


def write(machine: Machine) -> Iterator[str]:
    lost.refuse_names(machine.observable, re.compile("[\n\r]").search, "it holds a line break")
    states = machine.states
    numbers = dict(
        zip(states, states if _numbered_already(machine) else range(len(states)), strict=True)
    )
    labels = {name: name if name in _SILENT else "i" for name in machine.unobservable}
    initial = numbers[(machine.initial or states)[0]] if states else 0
    yield f"des ({initial}, {len(machine.transitions)}, {len(states)})"
    for source, symbol, target in machine.transitions:
        label = labels.get(symbol) or f'"{symbol}"'
        yield f"({numbers[source]}, {label}, {numbers[target]})"


def losses(machine: Machine) -> Iterator[str]:
    if not _numbered_already(machine):
        yield "cannot hold state names, so states are numbered from 0 in the model's order"
    renamed = tuple(name for name in machine.unobservable if name not in _SILENT)
    yield from lost.of("the names of unobservable symbols", renamed, "they become 'i'")
    if hidden := [name for name in _SILENT if name in machine.observable]:
        yield f"always reads {listed(hidden)} as unobservable, which it is not in this model"
    yield from lost.of_all_but_one_initial(machine)
    yield from lost.of_unused_symbols(machine)
    yield from lost.of_control(machine)
    yield from lost.of_channels(machine)
