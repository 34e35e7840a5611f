"""The live demo: a broker, three node processes and the fuser, with one node killed on the way."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from .. import Estimator, Fuser, design, save, simulate
from ..errors import BrokerError
from ..live.demo_model import turntable
from ..live.embedded import embedded_broker
from ..output.layout import padded, set_text
from .console import Progress

_STEPS, _KILLED_AT = 12, 6


def live_demo() -> None:
    machine = turntable()
    trace = [symbol for _, symbol, _ in simulate(machine, _STEPS, seed=3)]
    with ExitStack() as stack:
        with Progress("Compiling, on the first run only"):
            sensors = design(machine, 3, 1, method="chains")
            monolith = list(Estimator(machine).run(trace))
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            save(machine, model := folder / "turntable.json")
            sensors.save(file := folder / "nodes.json")
            url = stack.enter_context(embedded_broker())
            fuser = stack.enter_context(Fuser(machine, sensors, url, deadline=120))
        print(f"Where is a turntable of {len(machine.states)} positions? The broker is at {url}.")
        print(f"Three node processes each see {max(sensors.label_counts)} labels", end="")
        print(f" for its {len(machine.observable)} symbols, and any two of them are exact.\n")
        nodes = {}
        for name in sensors.names:
            command = [sys.executable, "-m", "statefuse", "node", str(model), str(file)]
            command += ["--name", name, "--broker", url]
            nodes[name] = stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0)
            )
            stack.callback(nodes[name].kill)
        _line("t", "symbol", "fused prediction", "missing", "certified exact", "as the monolith")
        answers = iter(fuser)
        for t, symbol in enumerate(trace):
            if t == _KILLED_AT:
                print(f"  -- {sensors.names[0]} is killed --")
                nodes.pop(sensors.names[0]).kill()
                fuser._deadline = 1
            for node in sensors:
                if node.name in nodes:
                    if nodes[node.name].poll() is not None:
                        raise BrokerError(f"the demo's node {node.name} has failed")
                    nodes[node.name].stdin.write(f"{(node.labels or {})[symbol]}\n".encode())  # type: ignore[union-attr]
            _, fused = next(answers)
            same = (fused.step.estimate, fused.step.prediction) == (
                monolith[t].estimate,
                monolith[t].prediction,
            )
            marks = ("yes" if mark else "no" for mark in (fused.exact, same))
            _line(
                str(t),
                symbol,
                set_text(fused.step.prediction, 28),
                ", ".join(fused.missing),
                *marks,
            )


def _line(*cells: str) -> None:
    print("  " + "  ".join(map(padded, cells, (2, 10, 28, 7, 15, 0))), flush=True)
