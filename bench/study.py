"""Where decentralising pays: table bytes, time a step and exactness. Run with `make study`.

It prints the tables of `docs/study.md`.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

import statefuse as sf
from statefuse.cli.demo import EXAMPLES

from .measure import CORPUS

NODES, WINDOWS, STEPS, SECONDS = (1, 2, 3, 4), (1, 2, 3, None), 2_000, 20

_DRIVER = """
#include <stdio.h>
#include <time.h>
#include "t.c"
static uint32_t trace[%(steps)d];
int main(void) {
    double best = 1e9;
    unsigned possible = 0;
    for (int i = 0; i < %(steps)d; i++) if (scanf("%%u", trace + i) != 1) return 1;
    for (int round = 0; round < 50; round++) {
        t_set estimate, prediction;
        %(node)s_tracker tracker;
        %(node)s_init(&tracker);
        clock_t began = clock();
        for (int again = 0; again < 20; again++, %(node)s_init(&tracker))
            for (int i = 0; i < %(steps)d; i++) {
                uint32_t label = %(node)s_label_of[trace[i]];
                possible += %(node)s_step(&tracker, label, &estimate, &prediction);
                __asm__ volatile("" : : "r"(&estimate), "r"(&prediction) : "memory");
            }
        double seconds = (double)(clock() - began) / CLOCKS_PER_SEC / 20 / %(steps)d;
        if (seconds < best) best = seconds;
    }
    printf("%%f\\n", best * 1e9);
    return possible != 1000u * %(steps)d;
}
"""
_LARGEST_C = 8 << 20


def turntable(size):
    """A chain-decomposable family: inputs turn a ring, whose position shows as 64 outputs."""
    outputs = np.random.default_rng(1).permutation(size) % 64
    return sf.Machine(
        (x, f"{name}/{outputs[x]}", (x + turn) % size)
        for x in range(size)
        for name, turn in (("forward", 1), ("back", -1))
    )


def _nanoseconds(machine, sensors, name, window, trace, folder):
    """A step of one node in C."""
    alone = sensors and sensors.without(set(sensors.names) - {name})
    sf.save(sf.compile(machine, alone, window=window, memory=64 << 20), folder / "t.c")
    (folder / "main.c").write_text(
        _DRIVER % {"steps": len(trace), "node": "t_node0" if alone else "t"}
    )
    subprocess.run(["cc", "-O2", "-DT_NO_NAMES", "main.c", "-o", "run"], cwd=folder, check=True)
    codes = " ".join(str(machine.observable.index(symbol)) for symbol in trace)
    done = subprocess.run([folder / "run"], input=codes, text=True, capture_output=True, check=True)
    return float(done.stdout)


def _size(count):
    unit = min((len(str(count)) - 1) // 3, 2)
    return f"{count / 1000**unit:.3g} {('B', 'kB', 'MB')[unit]}"


def _cell(machine, sensors, window, trace, folder):
    try:
        table = sf.compile(machine, sensors, window=window, memory=64 << 20)
    except sf.UndecidedError:
        return "too large", "", "", ""
    sizes = {name: size.bytes for name, size in (table.nodes or {"": table.monolith}).items()}
    name = max(sizes, key=sizes.get)
    time = (
        f"{_nanoseconds(machine, sensors, name, window, trace, folder):.0f} ns"
        if sizes[name] < _LARGEST_C
        else ""
    )
    whole, own = sf.Estimator(machine, window=window).run(trace), sf.Estimator(table).run(trace)
    same = np.mean(
        [
            (a.estimate, a.prediction) == (b.estimate, b.prediction)
            for a, b in zip(whole, own, strict=True)
        ]
    )
    return _size(sizes[name]), _size(sum(sizes.values())), time, f"{same:.0%}"


def _study(title, machine, folder):
    print(f"\n### {title}\n\n{str(machine)[14:-1].capitalize()}.\n")
    print("| Nodes | Labels | Proved exact | Window | Largest | All | A step | Same sets |")
    print("|---|---|---|---|---|---|---|---|")
    trace = [symbol for _, symbol, _ in sf.simulate(machine, STEPS, seed=1, start="any")]
    for nodes in NODES:
        sensors = sf.design(machine, nodes, seconds=SECONDS) if nodes > 1 else None
        labels = ", ".join(map(str, sensors.label_counts)) if sensors else len(machine.observable)
        about = (
            nodes,
            labels,
            {True: "yes", None: "undecided"}[sf.check(machine, sensors).exact] if sensors else "",
        )
        for window in WINDOWS:
            cells = (*about, window or "all", *_cell(machine, sensors, window, trace, folder))
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
            about = ("", "", "")


def main():
    tanks = sf.abstract(sf.load(EXAMPLES / "tanks.toml"), {"upper": 2, "lower": 1})
    models = {"A turntable": turntable(256), "The two tanks": tanks}
    if CORPUS.is_dir():
        models["An MQTT broker"] = sf.load(CORPUS / "dot" / "mosquitto__two_client_will_retain.dot")
    else:
        print(f"The protocol model is left out, since {CORPUS} is absent.")
    with tempfile.TemporaryDirectory() as folder:
        for title, machine in models.items():
            _study(title, machine, Path(folder))


if __name__ == "__main__":
    main()
