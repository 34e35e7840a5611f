import sys
from typing import Annotated

import typer

from .console import NO, Progress, say
from .options import (
    Effort,
    Encoding,
    Format,
    Horizon,
    Last,
    Model,
    NodesFile,
    OptionalStart,
    Recover,
    Unobservable,
    Window,
    Without,
    Wrong,
    check_inputs,
    check_start,
    load_model,
    row_format,
)


def estimate(
    model: Model,
    trace: Annotated[
        str, typer.Argument(metavar="TRACE", help="Text, CSV or JSON Lines; - for standard input.")
    ],
    sensors: NodesFile = None,
    start: OptionalStart = None,
    window: Window = None,
    horizon: Horizon = None,
    recover: Recover = False,
    last: Last = False,
    without: Without = None,
    wrong: Wrong = 0,
    effort: Effort = 1,
    format: Format = None,
    unobservable: Unobservable = None,
    encoding: Encoding = None,
) -> None:
    """List the possible states at each step of a trace.

    The estimate holds the states just before a symbol, and the prediction those after it. In a
    trace, ? is one unknown symbol and ... a gap of any length. The status is 1 if the trace is
    impossible.

    \b
    Examples:
      statefuse estimate model.dot log.txt
      statefuse estimate model.dot log.csv --sensors nodes.json --horizon 2
      statefuse estimate plant.toml log.csv --effort 4
      tail -f log.txt | statefuse estimate model.gen - --recover
    """
    check_inputs(model, trace, sensors)
    loaded = load_model(model, unobservable, encoding)

    from ..formats.sensors_file import load_sensors
    from ..formats.text import file_name
    from ..formats.traces import read_trace
    from ..output.following import Follower, Options

    nodes = None if sensors is None else load_sensors(sensors, encoding=encoding)
    if start:
        check_start(loaded, start, model)
    options = Options(
        start, window, horizon, recover, last, without or (), wrong, effort, row_format(format)
    )
    # Rows that scroll past are their own sign of progress.
    with Progress("Estimating", wanted=trace != "-" and (last or not sys.stdout.isatty())) as bar:
        follower = Follower(loaded, nodes, options, sys.stdout, say)
        follower.follow(
            read_trace(trace, follower.vocabulary, encoding, bar.update), file_name(trace)
        )
    if follower.violations:
        raise typer.Exit(NO)
