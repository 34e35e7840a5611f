"""Machines drawn in DOT, as automata-learning tools write them."""

import json
import re
from collections.abc import Iterator
from typing import Any

from .. import limits
from ..errors import InputError, warn
from ..finite.channels import split_at_slash
from ..finite.machine import Machine
from ..names import as_names, normal, quoted
from . import native
from .dot_syntax import Attributes, Digraph, Edge, Html, parse
from .draft import Draft
from .entities import ENTITY, decode, encode, entity
from .jsontext import check_version, fields
from .jsontext import parse as parse_json

_START = "__start"
_PROBABILITY = re.compile(
    r":\s*+(?:[01](?:[.,][0-9]*+)?|[.,][0-9]++|[0-9](?:\.[0-9]*+)?[eE]-[0-9]++)\s*+$"
)
_BREAK = re.compile(r"<br\b[^<>]*>", re.IGNORECASE)
_LINE = re.compile(r"((?:[^\\]|\\[^nlr])*+)(?:\\[nlr]|$)")
_TAG = re.compile(r"<[^<>]*>")
_FIELDS = re.compile(r"(?:[^|\\]++|\\.)*+\|(.*)", re.DOTALL)
# What a drawing cannot show travels in this attribute of the graph, as JSON.
_EXTRAS = "statefuse"
_EXTRA_KEYS = ("version", "symbols", "unobservable", "controllable", "channels", "abstraction")


def read(text: str, file: str) -> Machine:
    graph = parse(text)
    markers = _start_markers(graph)
    edges = [edge for edge in graph.edges if edge.tail not in markers and not _is_layout(edge)]
    chances = _is_mdp([_label(edge.attributes) for edge in edges])
    with Draft() as draft:
        extras = _read_extras(graph, draft, text)
        outputs = {}
        for name, node in graph.nodes.items():
            if name not in markers:
                draft.line = node.line
                draft.states[_plain(name)]
                outputs[name] = _output(node.attributes, chances)
                if node.attributes.get("shape") == "doublecircle":
                    draft.marked.append(_plain(name))
        for edge in graph.edges:
            if edge.tail in markers and edge.head not in markers:
                draft.initial.append(_plain(edge.head))
                if _label(edge.attributes) and not edge.tail.startswith(_START):
                    cause = f"{quoted(edge.tail)} is invisible, so this edge only marks a start"
                    warn(f"{cause}; its label is not a symbol", file, edge.line)
        if chances:
            draft.skipped["probabilities"] = None
        most = limits.implied(len(text))
        for edge in edges:
            draft.line = edge.line
            for source, target in _arrows(edge):
                for label in _stacked(_label(edge.attributes)):
                    for symbol in _symbols(edge, label, outputs[target], chances, draft):
                        draft.add(_plain(source), symbol, _plain(target))
            limits.check(len(draft), most, "transitions for a file of this size")
        return native.with_cells(draft.machine(), extras.get("abstraction"))


def _read_extras(graph: Digraph, draft: Draft, text: str) -> dict[str, Any]:
    extras: dict[str, Any] = {}
    if _EXTRAS in graph.attributes:
        draft.line = 1 + text.count("\n", 0, max(text.find(_EXTRAS), 0))
        extras = parse_json(_plain(graph.attributes[_EXTRAS]), draft.line)
        check_version(extras, native.VERSION)
        fields(extras, f"the attribute {_EXTRAS}", _EXTRA_KEYS, "version")
        for symbol in as_names(extras.get("symbols"), "symbol"):
            draft.symbols[symbol]
        draft.unobservable.update(as_names(extras.get("unobservable"), "symbol"))
        draft.controllable.update(as_names(extras.get("controllable"), "symbol"))
        draft.channels = extras.get("channels")
    return extras


def _start_markers(graph: Digraph) -> set[str]:
    """The nodes that only point at initial states. One that an edge enters is a state."""
    entered = {edge.head for edge in graph.edges if not _is_layout(edge)}
    return {
        name
        for name, node in graph.nodes.items()
        if name not in entered and (name.startswith(_START) or _is_invisible(name, node.attributes))
    }


def _is_invisible(name: str, attributes: Attributes) -> bool:
    shape, blank = attributes.get("shape"), not attributes.get("label", name).strip()
    outline = shape not in ("none", "plain", "plaintext") and attributes.get("peripheries") != "0"
    return "invis" in attributes.get("style", "") or shape == "point" or (blank and not outline)


def _is_layout(edge: Edge) -> bool:
    return "invis" in edge.attributes.get("style", "") and not _label(edge.attributes)


def _arrows(edge: Edge) -> list[tuple[str, str]]:
    """The transitions that the drawing shows."""
    forward, back = (edge.tail, edge.head), (edge.head, edge.tail)
    return {"back": [back], "both": [forward, back]}.get(edge.attributes.get("dir", ""), [forward])


def _label(attributes: Attributes) -> str:
    return attributes.get("label") or attributes.get("xlabel", "")


def _is_mdp(labels: list[str]) -> bool:
    """Whether every label ends in a probability. `led:0` and `led:1` are names, not chances."""
    chances = set()
    for label in labels:
        match = _PROBABILITY.search(label)
        if not match or not match.start():
            return False
        chances.add(float(match[0][1:].replace(",", ".")))
    return bool(chances) and max(chances) <= 1 and not (0 in chances and chances <= {0, 1})


def _plain(text: str) -> str:
    return normal(decode(text.replace("\\\\", "\\")))


def _output(attributes: Attributes, chances: bool) -> str:
    """What a node adds to the edges that enter it: a Moore or an MDP output."""
    label = attributes.get("label", "").strip()
    braces = label.startswith("{") and label.endswith("}")
    record = braces or attributes.get("shape", "").endswith("record")
    if record and (match := _FIELDS.fullmatch(label[1:-1] if braces else label)):
        return _plain(re.sub(r"\\([|{}<> ])|(\\\\)", r"\1\2", match[1].strip()))
    return _plain(label) if chances and label != "\\N" else ""


def _stacked(label: str) -> list[str]:
    """The lines of a label, if each is a transition `in/out` of its own."""
    if "\\" not in label or isinstance(label, Html):
        return [label]
    lines = [line for line in _LINE.findall(label) if line.strip()]
    return lines if len(lines) > 1 and split_at_slash(lines) else [label]


def _symbols(edge: Edge, label: str, output: str, chances: bool, draft: Draft) -> list[str]:
    if isinstance(label, Html):
        before, *after = (_TAG.sub("", part) for part in _BREAK.split(label))
        if not after:
            before, *after = before.split("/", 1)
        inputs = [decode(part.strip()) for part in before.split("|")]
        output = decode(" ".join(after).strip()) or output
    else:
        label = (_PROBABILITY.sub("", label) if chances else label).strip()
        before, _, rest = label.partition("/")
        inputs = [_plain(before.strip() if before and rest else label)]
        output = _plain(rest.strip()) if before and rest else output
    if not all(inputs):
        ends = f"from {quoted(_plain(edge.tail))} to {quoted(_plain(edge.head))}"
        raise InputError(f"the edge {ends} has no label")
    return [draft.pair(given, output) if output else given for given in inputs]


def _escaped(text: str) -> str:
    """Text for a quoted string, which Graphviz draws as it is and `_plain` gives back."""
    text = encode(ENTITY.sub(lambda match: "&amp;" + match[0][1:], text))
    return text.replace("\\", "\\\\").replace('"', '\\"')


def _hide(pattern: str, text: str) -> str:
    """Write as entities what the reader would take for syntax."""
    return re.sub(pattern, lambda match: entity(match[0]), text)


def write(machine: Machine) -> Iterator[str]:
    reserved = f"^(?={_START})_|^%"  # Graphviz takes a leading % for a nameless node.
    ids = {name: '"' + _hide(reserved, _escaped(name)) + '"' for name in machine.states}
    labels = {
        name: 'label="' + _hide(r"^ | $| (?=/)|(?<=/) |:(?=\s*[0-9.,])", _escaped(name)) + '"'
        for name in machine.symbols
    }
    for name in machine.unobservable:
        labels[name] += ", style=dashed"
    extras = {
        key: value for key, value in native.description(machine).items() if key in _EXTRA_KEYS
    }
    marked = set(machine.marked)
    yield "digraph machine {"
    yield f'  {_EXTRAS}="{_escaped(json.dumps(extras))}";'
    yield '  node [label="\\N"];'  # Else pygraphviz takes the start markers' blank as default.
    for name, text in ids.items():
        yield f"  {text}{' [shape=doublecircle]' if name in marked else ''};"
    for source, symbol, target in machine.transitions:
        yield f"  {ids[source]} -> {ids[target]} [{labels[symbol]}];"
    for number, name in enumerate(machine.initial):
        yield f'  {_START}{number} [label="", shape=none];'
        yield f"  {_START}{number} -> {ids[name]};"
    yield "}"


losses = native.losses
