"""The two commands that look back over a whole trace."""

import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import InputError, blame, placed, warn
from ..names import counted, listed, quoted
from ..output.layout import aligned
from .console import NO, say
from .options import (
    AsJson,
    Encoding,
    Format,
    Model,
    Start,
    StartFrom,
    Trace,
    Unobservable,
    check_inputs,
    check_start,
    load_model,
    row_format,
)

if TYPE_CHECKING:
    from ..diagnosis.hindsight import Hindsight


def _read(
    model: str, trace: str, start: str, unobservable: list[str] | None, encoding: str | None
) -> tuple["Hindsight", list[str | None]]:
    check_inputs(model, trace)
    loaded = load_model(model, unobservable, encoding)
    check_start(loaded, start, model)

    from ..diagnosis.hindsight import Hindsight
    from ..formats.text import file_name
    from ..formats.traces import read_trace

    with blame(file_name(model)):
        past = Hindsight(getattr(loaded, "machine", loaded), start)
    times: list[str | None] = []
    for block in read_trace(trace, past.core.vocabulary, encoding):
        times += block.times or ()
        for line, code in zip(block.lines, block.items.tolist(), strict=False):
            if not past.take(code).estimate:
                cause, *lines = past.core.why_impossible(code)
                say(placed(f"impossible: {cause}", file_name(trace), line))
                say(*(f"  {text}" for text in lines))
                raise typer.Exit(NO)
    if not past.codes:
        warn("the trace holds no observations", file_name(trace))
    return past, times


def explain(
    model: Model,
    trace: Trace,
    state: Annotated[
        str | None, typer.Argument(metavar="[STATE]", help="By default the first possible one.")
    ] = None,
    start: StartFrom = Start.any,
    as_json: AsJson = False,
    unobservable: Unobservable = None,
    encoding: Encoding = None,
) -> None:
    """Show one run that fits a trace and ends in a state of the last prediction.

    \b
    Examples:
      statefuse explain model.dot log.txt s7
    """
    past, _ = _read(model, trace, start, unobservable, encoding)
    possible = past.core.current()
    state = next(iter(possible), "") if state is None else state
    moves = past.run_to(state)
    if moves is None:
        say(f"no run that fits ends in {quoted(state)}; they end in {listed(possible)}")
        raise typer.Exit(NO)
    titles, rows = ("t", "source", "symbol", "target"), [(t, *move) for t, move in moves]
    if as_json:
        run = [dict(zip(titles, row, strict=True)) for row in rows]
        print(json.dumps({"state": state, "run": run}))
    else:
        print(aligned([titles, *(("-" if t is None else t, *move) for t, *move in rows)]))


def smooth(
    model: Model,
    trace: Trace,
    at: Annotated[
        int | None, typer.Option(metavar="T", min=0, help="Give only the row of this step.")
    ] = None,
    start: StartFrom = Start.any,
    format: Format = None,
    unobservable: Unobservable = None,
    encoding: Encoding = None,
) -> None:
    """List the possible states at each step, given the whole trace.

    \b
    Examples:
      statefuse smooth model.dot log.txt
      statefuse smooth model.dot log.txt --at 120
    """
    past, times = _read(model, trace, start, unobservable, encoding)

    from ..output.rows import rows_for

    if at is not None and at >= len(past.codes):
        raise InputError(
            f"there is no step {at} in {counted(len(past.codes), 'step')} from 0", trace
        )
    rows, steps = rows_for(row_format(format), past.core, (), None, sys.stdout), past.smoothed()
    for t in range(len(steps)) if at is None else [at]:
        rows.write(t, times[t] if t < len(times) else None, bool(times), past.codes[t], steps[t])
