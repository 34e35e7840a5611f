"""Whole processes: start-up, long logs and large models."""

import json
import sys
import tempfile
from pathlib import Path

import statefuse as sf

from . import peers, workloads
from .measure import best_processes, goal, statefuse

_ONE_KERNEL = """
import numba, numpy

@numba.njit(cache=True)
def first(values):
    return values[0]

first(numpy.zeros(1))
"""
_READ_LINES = """
import sys

def main():
    codes = {f"a{number}": number for number in range(16)}
    with open(sys.argv[1]) as lines:
        for line in lines:
            codes[line.rstrip("\\n")]

main()
"""
_LOAD_AND_RUN = """
import sys, time, statefuse as sf

sf.Estimator(sf.Machine([("a", "b", "a")])).run(["b", "b"])[-1]
symbols = open(sys.argv[2]).read().split()
began = time.perf_counter()
sf.Estimator(sf.load(sys.argv[1])).run(symbols)[-1]
print(time.perf_counter() - began)
"""


def _write(path, lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def _long_log(folder):
    machine, model = workloads.sparse(100), folder / "sparse.json"
    sf.save(machine, model)
    trace = workloads.trace(machine, 10_000_000)
    logs = {n: _write(folder / f"{n}.txt", trace[:n]) for n in (20, 1_000_000, len(trace))}
    runs = best_processes(
        {
            "kernel": (sys.executable, _write(folder / "kernel.py", [_ONE_KERNEL])),
            "small": statefuse("estimate", model, logs[20]),
            "million": statefuse("estimate", model, logs[1_000_000], "--last"),
            "long": statefuse("estimate", model, logs[len(trace)], "--last"),
            "loop": (sys.executable, "-c", _READ_LINES, logs[len(trace)]),
        }
    )
    assert set(json.loads(runs["long"][2][0])["prediction"]) == peers.plain_loop(machine, trace)()
    print("\nprocesses: " + ", ".join(f"{n} {r[0]:.2f} s {r[1]:.0f} MB" for n, r in runs.items()))
    goal(
        "--last on 10 million lines / reading them in Python", runs["loop"][0] / runs["long"][0], 1
    )
    goal(
        "peak memory, 10 million / 1 million lines",
        runs["long"][1] / runs["million"][1],
        at_most=1.05,
    )
    goal(
        "time of a small estimate / loading one kernel",
        runs["small"][0] / runs["kernel"][0],
        at_most=1.5,
    )


def _large_model(folder):
    commands = {}
    for states in (100_000, 1_000_000):
        machine, model = workloads.sparse(states, enabled=10.001 / 24), folder / f"{states}.npz"
        sf.save(machine, model)
        log = _write(folder / f"log{states}.txt", workloads.trace(machine, 10_000))
        commands[states] = (sys.executable, "-c", _LOAD_AND_RUN, model, log)
    commands["command"] = statefuse("estimate", model, log, "--last")
    runs = best_processes(commands, rounds=3)
    small, large = (float(runs[states][2][0]) for states in (100_000, 1_000_000))
    print(
        f"\n{machine!r}: load and 10,000 steps take {large:.2f} s; a tenth the size, {small:.2f} s"
    )
    goal("peak memory of estimate", runs["command"][1], at_most=1000, unit="MB")
    goal("time for ten times the size, start-up left out", large / small, at_most=15)


def main():
    with tempfile.TemporaryDirectory() as folder:
        _long_log(Path(folder))
        _large_model(Path(folder))
