"""The definitions, written as plainly as possible. Nothing here imports statefuse."""

import itertools
from dataclasses import dataclass, field

GAP = ...


@dataclass
class Model:
    states: list
    transitions: list
    initial: list = field(default_factory=list)
    unobservable: list = field(default_factory=list)
    symbols: list = field(default_factory=list)

    @classmethod
    def of(cls, machine):
        parts = ("states", "transitions", "initial", "unobservable", "symbols")
        return cls(*(list(getattr(machine, part)) for part in parts))

    @property
    def observable(self):
        return [symbol for symbol in self.symbols if symbol not in self.unobservable]

    def successors(self, states, symbols):
        return {y for x, a, y in self.transitions if x in states and a in symbols}

    def enabled(self, states, symbols):
        return {x for x, a, _ in self.transitions if x in states and a in symbols}

    def close(self, states, silent):
        states = set(states)
        while not (more := self.successors(states, silent)) <= states:
            states |= more
        return states


class Observer:
    """A node, or without labels the monolith. It is shown full observations and takes its view."""

    def __init__(self, model, labels=None, start="any", window=None):
        self.model, self.window = model, window
        self.labels = labels if labels is not None else {s: s for s in model.observable}
        unnoticed = {symbol for symbol in model.observable if self.labels[symbol] is None}
        self.silent = unnoticed | set(model.unobservable)
        self.states = model.close(model.states if start == "any" else model.initial, self.silent)
        self.history = []

    def view(self, observation):
        if observation is GAP:
            return GAP
        if observation is None:
            observation = self.model.observable
        symbols = [observation] if isinstance(observation, str) else observation
        return {self.labels[symbol] for symbol in symbols}

    def move(self, states, seen):
        model = self.model
        if seen is GAP:
            return (model.close(states, set(model.symbols)),) * 2
        symbols = {s for s in model.observable if self.labels[s] in seen - {None}}
        estimate = model.enabled(states, symbols)
        prediction = model.close(model.successors(states, symbols), self.silent)
        return (set(states), prediction | states) if None in seen else (estimate, prediction)

    def update(self, observation):
        seen = self.view(observation)
        if seen == {None}:
            return set(self.states), set(self.states)
        self.history.append(seen)
        if self.window is not None and len(self.history) > self.window:
            self.states = set(self.model.states)
            for earlier in self.history[-self.window : -1]:
                _, self.states = self.move(self.states, earlier)
        estimate, self.states = self.move(self.states, seen)
        return estimate, self.states


def fuse(sets, wrong=0):
    return {x for x in set().union(*sets) if sum(x in s for s in sets) >= len(sets) - wrong}


def ahead(model, states, horizon):
    for _ in range(horizon):
        states = model.close(model.successors(states, model.observable), model.unobservable)
    return states


def run(model, trace, labels=None, **options):
    observer = Observer(model, labels, **options)
    return [observer.update(observation) for observation in trace]


def fused_run(model, trace, nodes, wrong=0, **options):
    runs = [run(model, trace, labels, **options) for labels in nodes]
    return [
        tuple(fuse(sets, wrong) for sets in zip(*steps, strict=True))
        for steps in zip(*runs, strict=True)
    ]


def shortest_fault(model, nodes, start="any", feasible=False, visited=None):
    """A shortest string after which fusion differs from the monolith, or None if there is none."""
    observers = [Observer(model, labels, start) for labels in (None, *nodes)]
    successors = {observer: {} for observer in observers}
    for observer, (source, symbol, target) in itertools.product(observers, model.transitions):
        moves = successors[observer].setdefault(observer.labels.get(symbol), {})
        moves.setdefault(source, set()).add(target)

    def move(observer, states, label):
        if label is None:
            return states, states
        moves = successors[observer].get(label, {})
        estimate = moves.keys() & states
        reached = frozenset().union(*(moves[state] for state in estimate))
        return estimate, frozenset(
            model.close(reached, observer.silent) if observer.silent else reached
        )

    root = tuple(frozenset(observer.states) for observer in observers)
    seen, queue = {root} if visited is None else visited, [(root, [])]
    for sets, word in queue:
        for symbol in model.observable:
            steps = [move(o, s, o.labels[symbol]) for o, s in zip(observers, sets, strict=True)]
            estimates, predictions = zip(*steps, strict=True)
            if feasible and not estimates[0]:
                continue
            for whole, first, *others in (estimates, predictions):
                if first.intersection(*others) != whole:
                    return [*word, symbol]
            if predictions not in seen:
                seen.add(predictions)
                queue.append((predictions, [*word, symbol]))
    return None


def closed_transitions(model):
    """The machine as chains read it: each observable step, followed by any silent ones."""
    return {
        (x, a, z)
        for x, a, y in model.transitions
        if a in model.observable
        for z in model.close([y], model.unobservable)
    }


def is_chain(transitions):
    return all(
        (x != u or a == b) and (y != v or (x, a) == (u, b))
        for x, a, y in transitions
        for u, b, v in transitions
    )


def is_decomposable(transitions):
    return all(is_chain([t for t in transitions if t[1] == a]) for _, a, _ in transitions)


def quotient_classes(model):
    class_of = {state: frozenset([state]) for state in model.states}
    transitions, changed = closed_transitions(model), True
    while changed:
        changed = False
        for (x, a, y), (u, b, v) in itertools.combinations(transitions, 2):
            if a == b and class_of[y] == class_of[v] and class_of[x] != class_of[u]:
                merged, changed = class_of[x] | class_of[u], True
                class_of.update(dict.fromkeys(merged, merged))
    return set(class_of.values())


def is_consistent(model, nodes):
    return len({tuple(labels[s] for labels in nodes) for s in model.observable}) == len(
        model.observable
    )


def partitions(symbols):
    """Every labelling, up to the labels' names."""
    if not symbols:
        yield {}
        return
    for labels in partitions(symbols[:-1]):
        for label in range(len(set(labels.values())) + 1):
            yield labels | {symbols[-1]: f"v{label}"}


def least_design(model, count, tolerate=0, **terms):
    """The least (largest node, total) of any consistent, exact sensors, by trying them all."""

    def size(nodes):
        counts = [len(set(labels.values())) for labels in nodes]
        return max(counts), sum(counts)

    designs = itertools.combinations_with_replacement(partitions(model.observable), count)
    return next(
        size(nodes)
        for nodes in sorted(designs, key=size)
        if all(
            is_consistent(model, kept) and shortest_fault(model, kept, **terms) is None
            for kept in itertools.combinations(nodes, count - tolerate)
        )
    )
