from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError

EXAMPLES = Path(__file__).parent.parent / "examples"

_STORY = """\
A pump feeds a line through a valve, which can stick shut unseen. One node hears only the
operator's commands, and another reads only a flow switch. These are the states that the plant
can be in after each step: by each node alone, by both, and by one observer who sees everything.
"""
_NEXT = """\
Try next:
  statefuse demo --files examples
  statefuse info examples/pump.json
  statefuse estimate examples/pump.json examples/pump.csv --sensors examples/pump.sensors.json"""


def demo(
    files: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Copy the example files here instead.")
    ] = None,
) -> None:
    """Run the main job on a bundled example.

    \b
    Examples:
      statefuse demo
      statefuse demo --files examples
    """
    if files is not None:
        _copy_examples(files)
        return
    from .console import Progress

    with Progress("Compiling, on the first run only"):
        text = _pump()
    print(text, _NEXT, sep="\n\n")


def _pump() -> str:
    from .. import DecentralizedEstimator, Estimator, load, load_sensors
    from ..formats.traces import read_trace
    from .layout import aligned, set_text

    machine = load(EXAMPLES / "pump.json")
    sensors = load_sensors(EXAMPLES / "pump.sensors.json")
    fused, monolith = (
        DecentralizedEstimator(machine, sensors, "initial"),
        Estimator(machine, "initial"),
    )
    blocks = read_trace(EXAMPLES / "pump.csv", monolith._observations)
    trace = [machine.symbols[code] for block in blocks for code in block.codes]
    steps, whole = fused.run(trace), monolith.run(trace)
    rows = [["seen", *sensors.names, "intersection", "monolith"]]
    for symbol, step, best in zip(trace, steps, whole, strict=True):
        parts = (*step.nodes.values(), step, best)
        rows.append([symbol, *(set_text(part.prediction, 27) for part in parts)])
    agreed = sum(
        step.prediction == best.prediction for step, best in zip(steps, whole, strict=True)
    )
    verdict = (
        f"The intersection equals the monolith's set at {agreed} of {len(trace)} steps. "
        f"It ends at {set_text(steps[-1].prediction, 32)},\nwhich neither node could tell alone."
    )
    return "\n".join((_STORY, aligned(rows, "  "), "", verdict))


def _copy_examples(folder: Path) -> None:
    from ..files import replacing
    from ..names import shown

    copies = {folder / path.name: path.read_bytes() for path in sorted(EXAMPLES.iterdir())}
    for target, content in copies.items():
        if target.exists() and target.read_bytes() != content:
            raise InputError("exists with other contents, so nothing was copied", str(target))
    folder.mkdir(parents=True, exist_ok=True)
    for target, content in copies.items():
        with replacing(target) as stream:
            stream.write(content)
        print(shown(str(target)))
