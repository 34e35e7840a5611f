"""`run` and `update` beside a plain loop and the peers."""

import statefuse as sf

from . import peers, workloads
from .measure import CORPUS, best_of, goal


def _ours(machine, trace):
    """A new estimator each time, so that filling the cache is part of the cost."""
    codes = machine.encode(trace)
    return lambda: sf.Estimator(machine).run(codes)[-1].prediction


def _updates(machine, trace):
    def run():
        estimator = sf.Estimator(machine)
        for symbol in trace:
            step = estimator.update(symbol)
        return step.prediction

    return run


def _rates(title, machine, steps, peer_steps, **more):
    """Events a second. Slow contenders get a shorter part of the same trace."""
    trace = workloads.trace(machine, steps)
    traces = dict.fromkeys(["statefuse", *more], trace)
    makers = {"statefuse": _ours, "plain loop": peers.plain_loop, **more, **peers.PEERS}
    contenders = {}
    for name, make in makers.items():
        try:
            contenders[name] = make(machine, traces.setdefault(name, trace[:peer_steps]))
        except ImportError:
            print(f"  {name} is not installed, and is left out")
    seconds, finals = best_of(contenders, rounds=4)
    for name, final in finals.items():
        assert final, name
        assert set(final) == set(_ours(machine, traces[name])()), f"{name} disagrees on {title}"
    rates = {name: len(traces[name]) / seconds[name] for name in contenders}
    print(f"\n{title}, events/s: " + ", ".join(f"{n} {r:,.0f}" for n, r in rates.items()))
    return rates


def _against_peers(rates, times):
    if present := [name for name in peers.PEERS if name in rates]:
        best = max(present, key=rates.get)
        goal(f"run / best peer ({best})", rates["statefuse"] / rates[best], times)


def _small(title, machine, **more):
    rates = _rates(title, machine, 10_000_000, 200_000, walk=peers.table_walk, **more)
    goal("run / plain loop", rates["statefuse"] / rates["plain loop"], 25)
    _against_peers(rates, 10)
    goal("time of run / bare table walk", rates["walk"] / rates["statefuse"], at_most=3)
    return rates


def _threads():
    machine = workloads.dense(10_000)
    codes = machine.encode(workloads.trace(machine, 50_000))
    nodes = [sf.Node(name, labels={s: s for s in machine.symbols}) for name in ("one", "two")]

    def run(*chosen):
        return sf.DecentralizedEstimator(machine, sf.Sensors(chosen), cache_bytes=0).run(codes)

    contenders = {"apart": lambda: [run(node) for node in nodes], "both": lambda: run(*nodes)}
    seconds, _ = best_of(contenders, rounds=3)
    gain = seconds["apart"] / seconds["both"]
    print(
        f"\ndense 10,000: two nodes on threads are {gain:.2f} times as fast as one after the other"
    )


def main():
    for states, steps, peer_steps, times in (100, 1_000_000, 5_000, 50), (10_000, 20_000, 50, 150):
        rates = _rates(f"dense {states:,}", workloads.dense(states), steps, peer_steps)
        goal("run / plain loop", rates["statefuse"] / rates["plain loop"], times)
    rates = _small("sparse 100", workloads.sparse(100), update=_updates)
    goal("time of update / plain loop", rates["plain loop"] / rates["update"], at_most=2)
    tcp = CORPUS / "dot" / "tcp_server_ubuntu_trans.dot"
    if tcp.exists():
        _small("TCP server", sf.load(tcp))
    else:
        print(f"\nTCP server: left out, since {tcp} is absent")
    _against_peers(_rates("sparse 10,000", workloads.sparse(10_000), 2_000_000, 200_000), 5)
    _threads()
