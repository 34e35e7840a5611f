from typing import Annotated

import typer

from ..errors import InputError
from .console import Progress, print_lines
from .options import Encoding, Model, Unobservable, check_output, load_model


def convert(
    model: Model,
    out: Annotated[
        str, typer.Argument(metavar="OUT", help="Its ending names the format; - prints it.")
    ],
    to: Annotated[
        str | None, typer.Option(metavar="FORMAT", help="json, npz, csv, dot, gen, fsm or aut.")
    ] = None,
    unobservable: Unobservable = None,
    encoding: Encoding = None,
) -> None:
    """Write a model in another format.

    A warning names each thing that the new format cannot hold.

    \b
    Examples:
      statefuse convert plant.gen plant.json
      statefuse convert plant.fsm - --to dot | dot -Tsvg > plant.svg
    """
    from ..formats import models
    from ..names import unknown

    if to is not None and to not in models.FORMATS:
        raise unknown("format", to, models.FORMATS)
    if out == "-" and to == "npz":
        raise InputError("an .npz archive needs a file name")
    check_output(None if out == "-" else out, model)
    machine = load_model(model, unobservable, encoding)
    if out == "-":
        print_lines(models.lines(machine, to or "json"))
        models.warn_of_losses(machine, to or "json", None)
    else:
        with Progress(f"Writing {out}"):
            models.save(machine, out, format=to)
