import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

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
    Report,
    Trace,
    Unobservable,
    Window,
    Without,
    Wrong,
    check_inputs,
    check_output,
    check_start,
    load_model,
    row_format,
)

if TYPE_CHECKING:
    from .. import Sensors
    from ..output.following import Options


def estimate(
    model: Model,
    trace: Trace,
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
    report: Report = None,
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
      statefuse estimate plant.toml log.csv --effort 4 --report log.html
      tail -f log.txt | statefuse estimate model.gen - --recover
    """
    check_inputs(model, trace, sensors)
    check_output(report, model, trace, sensors)
    loaded = load_model(model, unobservable, encoding)

    from ..formats.sensors_file import load_sensors
    from ..output.following import Options

    nodes = None if sensors is None else load_sensors(sensors, encoding=encoding)
    if start:
        check_start(loaded, start, model)
    options = Options(
        start,
        window,
        horizon,
        recover,
        last,
        without or (),
        wrong,
        effort,
        row_format(format),
        encoding,
    )
    follow(model, loaded, nodes, trace, options, report)


def follow(
    name: str,
    model: Any,
    sensors: "Sensors | None",
    trace: str,
    options: "Options",
    report: str | None,
    faults: Mapping[str, list[str]] | None = None,
) -> None:
    from ..formats.text import file_name
    from ..formats.traces import read_trace
    from ..output.following import Follower

    # Rows that scroll past are their own sign of progress.
    wanted = trace != "-" and (options.last or not sys.stdout.isatty())
    with Progress("Estimating", wanted=wanted) as bar:
        follower = Follower(model, sensors, options, sys.stdout, say, faults)
        if report:
            from ..report.pages import save_trace
            from ..report.timeline import Timeline

            follower.watcher = timeline = Timeline(follower.core)
        blocks = read_trace(trace, follower.vocabulary, options.encoding, bar.update)
        try:
            follower.follow(blocks, file_name(trace))
        except KeyboardInterrupt:  # The usual end of a live input.
            if report:
                save_trace(report, name, trace, timeline)
            raise
    if report:
        save_trace(report, name, trace, timeline)
    if follower.violations:
        raise typer.Exit(NO)
