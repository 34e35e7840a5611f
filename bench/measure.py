"""Timing, and printing a measurement beside its goal."""

import gc
import subprocess
import sys
import time
from pathlib import Path

CORPUS = Path(__file__).resolve().parents[2] / "shared" / "corpus"

# A child's peak memory starts from its parent's size, so a small parent has to launch it.
_LAUNCHER = """
import os, subprocess, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0)
print(time.perf_counter() - began, usage.ru_maxrss, os.waitstatus_to_exitcode(status))
"""


def best_of(contenders, rounds=5):
    """The least seconds and the result of each function. They take turns, to share any noise."""
    seconds, results = dict.fromkeys(contenders, float("inf")), {}
    for _ in range(rounds):
        for name, function in contenders.items():
            gc.collect()
            began = time.perf_counter()
            results[name] = function()
            seconds[name] = min(seconds[name], time.perf_counter() - began)
    return seconds, results


def process(*command):
    """Seconds, peak megabytes and output of a whole process."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    *output, last = subprocess.run(launch, stdout=subprocess.PIPE, text=True).stdout.splitlines()
    seconds, peak, status = last.split()
    assert status == "0", f"{command} ended with status {status}"
    return float(seconds), int(peak) / (2**20 if sys.platform == "darwin" else 2**10), output


def best_processes(commands, rounds=5):
    """The fastest run of each command, after one to warm the caches."""
    runs = [
        {name: process(*command) for name, command in commands.items()} for _ in range(rounds + 1)
    ]
    return {name: min(run[name] for run in runs[1:]) for name in commands}


def statefuse(*arguments):
    return (sys.executable, "-m", "statefuse", *arguments)


def goal(what, value, at_least=None, at_most=None, unit="x"):
    met = value >= at_least if at_most is None else value <= at_most
    target = f">= {at_least:g}" if at_most is None else f"<= {at_most:g}"
    print(
        f"  {what:<58}{value:>9.2f} {unit:<3} goal {target:<9}{'met' if met else 'MISSED'}",
        flush=True,
    )
