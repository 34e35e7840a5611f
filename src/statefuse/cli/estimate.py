import sys
from enum import StrEnum
from typing import Annotated

import typer

from ..errors import InputError
from .console import NO, Progress
from .options import (
    Encoding,
    Model,
    Start,
    Unobservable,
    check_inputs,
    check_start,
    load_model,
)


class RowFormat(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"


def estimate(
    model: Model,
    trace: Annotated[
        str, typer.Argument(metavar="TRACE", help="Text, CSV or JSON Lines; - for standard input.")
    ],
    sensors: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Track with these nodes, and fuse their sets."),
    ] = None,
    start: Annotated[
        Start | None,
        typer.Option(
            help="Where runs begin. By default 'any', which suits a log that begins mid-run."
        ),
    ] = None,
    window: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Use only the last N observations.")
    ] = None,
    horizon: Annotated[
        int | None, typer.Option(metavar="H", min=0, help="Also give the set H steps further on.")
    ] = None,
    recover: Annotated[
        bool, typer.Option("--recover", help="After an impossible step, go on from any state.")
    ] = False,
    last: Annotated[bool, typer.Option("--last", help="Print only the last row.")] = False,
    without: Annotated[
        list[str] | None, typer.Option(metavar="NODE", help="Leave this node out. Repeatable.")
    ] = None,
    wrong: Annotated[
        int, typer.Option(metavar="F", min=0, help="Stay sound if up to F nodes are wrong.")
    ] = 0,
    effort: Annotated[
        float, typer.Option(metavar="E", help="For a plant: above 1 is slower and tighter.")
    ] = 1,
    format: Annotated[
        RowFormat | None, typer.Option(help="By default table on a terminal, otherwise jsonl.")
    ] = None,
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

    from ..estimation.estimators import DecentralizedEstimator, Estimator
    from ..formats.sensors_file import load_sensors
    from ..formats.text import file_name
    from ..formats.traces import read_trace
    from .following import Follower
    from .rows import rows_for

    given = (
        getattr(loaded, "sensors", None)
        if sensors is None
        else load_sensors(sensors, encoding=encoding)
    )
    if given is None and (without or wrong):
        raise InputError("--without and --wrong are about nodes, so they need --sensors")
    if start:
        check_start(loaded, start, model)
    # Rows that scroll past are their own sign of progress.
    with Progress("Estimating", wanted=trace != "-" and (last or not sys.stdout.isatty())) as bar:
        nodes: tuple[str, ...] = ()
        if given is None:
            core = Estimator(loaded, start, window, effort=effort)._core
        else:
            chosen = given.without(without or ())
            core = DecentralizedEstimator(
                loaded, chosen, start, window, wrong=wrong, effort=effort
            )._core
            nodes = chosen.names
        rows = rows_for(
            format or ("table" if sys.stdout.isatty() else "jsonl"), core, nodes, horizon
        )
        follower = Follower(core, rows, file_name(trace), recover)
        follower.follow(read_trace(trace, core.vocabulary, encoding, bar.update), last)
    if follower.violations:
        raise typer.Exit(NO)
