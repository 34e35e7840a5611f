from typing import Annotated

import typer

from ..errors import blame
from .console import Progress
from .options import Encoding, Output, Unobservable, check_inputs, check_machine_output, load_model


def compose(
    models: Annotated[list[str], typer.Argument(metavar="MODEL...", help="The components.")],
    output: Output,
    max_transitions: Annotated[
        int, typer.Option(metavar="N", min=1, help="Stop, with status 3, past this many.")
    ] = 50_000_000,
    unobservable: Unobservable = None,
    encoding: Encoding = None,
) -> None:
    """Build the reachable synchronous product of several machines.

    A symbol is taken together by all the components that have it.

    \b
    Examples:
      statefuse compose belt.gen robot.gen buffer.fsm -o cell.json
    """
    from ..finite.machine import as_machine
    from ..formats.models import save

    check_inputs(*models)
    check_machine_output(output, *models)
    parts = []
    for path in models:
        with blame(path):
            parts.append(as_machine(load_model(path, None, encoding)))

    from .. import compose as product

    with Progress("Composing"):
        machine = product(*parts, max_transitions=max_transitions)
        machine = machine.hide(unobservable) if unobservable else machine
        save(machine, output)
    print(repr(machine).removeprefix("<Machine with ").removesuffix(">"))
