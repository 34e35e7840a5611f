"""Writing traces, and the true states behind them."""

from collections.abc import Iterator, Sequence

from ..files import json_text
from ..finite.machine import Machine, Transition
from .losses import refuse_names
from .table import row_text

_TRUTH = ("t", "symbol", "state", "next")


def trace_lines(machine: Machine, format: str | None) -> tuple[list[str], dict[str, str]]:
    """The lines above a trace, and the line for each symbol."""
    symbols = machine.observable
    if format is None:
        format = "jsonl" if any(map(_unfit_for_text, symbols)) else "text"
    if format == "jsonl":
        return [], {symbol: json_text({"symbol": symbol}) for symbol in symbols}
    if format == "csv":
        refuse_names(symbols, lambda name: "\r" in name, "it holds a carriage return", "jsonl")
        return ["symbol"], {symbol: row_text([symbol]) for symbol in symbols}
    refuse_names(symbols, _unfit_for_text, "it does not print as one line", "jsonl")
    return [], {symbol: symbol for symbol in symbols}


def _unfit_for_text(symbol: str) -> bool:
    return not symbol.isprintable() or not symbol.strip()


def truth_lines(run: Sequence[Transition], first: int, as_csv: bool) -> Iterator[str]:
    """A line for each step, from step `first`: the states just before and after its symbol."""
    if as_csv and not first:
        yield row_text(_TRUTH)
    for t, (source, symbol, target) in enumerate(run, first):
        if as_csv:
            yield row_text((str(t), symbol, source, target))
        else:
            yield json_text(dict(zip(_TRUTH, (t, symbol, source, target), strict=True)))
