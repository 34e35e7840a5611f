"""Plants beside a linear program over the whole history, and beside Codac on a grid."""

import copy
import importlib.util
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import statefuse as sf

from . import plant_workloads as workloads
from .measure import best_of, goal


def _bounds(arguments, log):
    """From the plant's text, so that setting it up is part of the cost."""
    estimator = sf.Estimator(sf.Plant(**arguments))
    return np.array([list(estimator.update(row).estimate.bounds.values()) for row in log])


def _assert_inside(bounds, truth):
    assert (bounds[..., 0] - 1e-9 <= truth).all()
    assert (truth <= bounds[..., 1] + 1e-9).all()


def _late_over_early(arguments, log):
    """The time of the 200 steps around step 2,000, over that of the 200 around step 200."""
    estimator = sf.Estimator(sf.Plant(**arguments))

    def stretch(before, rows):
        estimator.run(before)
        kept = copy.copy(estimator)
        return lambda: [step.estimate.bounds for step in copy.copy(kept).run(rows)]

    early, late = stretch(log[:100], log[100:300]), stretch(log[100:1900], log[1900:2100])
    seconds, _ = best_of({"early": early, "late": late}, rounds=15)
    return seconds["late"] / seconds["early"]


def _linear(size):
    arguments, long_log, truth = workloads.linear(size, 2100)
    log = long_log[:200]
    contenders = {
        "ours": lambda: _bounds(arguments, log),
        "lp": lambda: workloads.whole_history(size, log),
    }
    seconds, bounds = best_of(contenders, rounds=3)
    _assert_inside(bounds["ours"], np.array(truth[:200]))
    times = {name: 1e3 * value / len(log) for name, value in seconds.items()}
    print(f"\nlinear {size}, ms a step: statefuse {times['ours']:.2f}, full LP {times['lp']:.2f}")
    goal(
        "mean width / the exact",
        np.diff(bounds["ours"]).mean() / np.diff(bounds["lp"]).mean(),
        at_most=1.05,
    )
    goal("speed / whole history", times["lp"] / times["ours"], 2)
    goal("time of step 2,000 / step 200", _late_over_early(arguments, long_log), at_most=1.1)


def _tanks():
    arguments, log, truth = workloads.tanks(200)
    seconds, bounds = best_of({"ours": lambda: _bounds(arguments, log)})
    _assert_inside(bounds["ours"], np.array(truth))
    ours = np.diff(bounds["ours"][20:]).mean(axis=0).ravel()
    print(f"\ntanks: statefuse {5 * seconds['ours']:.2f} ms a step, mean widths {ours.round(2)}")
    if not importlib.util.find_spec("codac"):
        print("  codac is not installed, and is left out")
        return
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        codac_seconds, grid = pool.submit(workloads.codac_grid, log).result()
    _assert_inside(grid, np.array(truth))
    theirs = np.diff(grid[20:]).mean(axis=0).ravel()
    print(f"  Codac, 1/64 grid: {5 * codac_seconds:.1f} ms a step, mean widths {theirs.round(2)}")
    goal("mean width / Codac's, for the worse state", (ours / theirs).max(), at_most=1)
    goal("speed / Codac", codac_seconds / seconds["ours"], 20)


def main():
    warnings.simplefilter("ignore", sf.StatefuseWarning)
    for size in (2, 4, 6):
        _linear(size)
    _tanks()
