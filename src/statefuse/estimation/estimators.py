"""The monolithic and the decentralised estimator."""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError, whole_number
from ..finite.engine import Engine
from ..finite.machine import UNKNOWN, Machine, as_machine
from ..finite.observations import Observation
from ..finite.stateset import StateSet
from ..finite.transitions import Codes, Integers
from ..finite.views import views
from ..names import counted
from ..sensors import Sensors, as_sensors
from .fusion import Fused, NodeTracker
from .memo import Memo
from .run import Run, until_violation
from .step import Step
from .trackers import Tracker, tracker_for

_CACHE_BYTES = 64 << 20


class Estimator:
    """Tracks every state that a machine can be in, given what was observed.

    With S the states so far, observing one of the symbols in Ω gives::

        estimate   = {x in S : x has a transition on a symbol in Ω}
        prediction = close({y : x in S, a in Ω, (x, a, y)})

    where `close` adds what unobservable transitions reach. The prediction is the next S.

    Parameters
    ----------
    machine : Machine
    start : {"any", "initial"}
        "any" is sound for a log that begins in the middle of a run.
    window : int, optional
        Use only this many of the latest observations.
    cache_bytes : int
        The budget for remembered steps. It changes speed, never results.

    Examples
    --------
    >>> moves = [("idle", "key", "open"), ("idle", "key", "alarm"), ("open", "shut", "idle")]
    >>> estimator = Estimator(Machine(moves))
    >>> estimator.update("key")
    Step(estimate={'idle'}, prediction={'open', 'alarm'})
    >>> estimator.update("shut").estimate
    {'open'}
    """

    def __init__(
        self,
        machine: Machine,
        start: str = "any",
        window: int | None = None,
        *,
        cache_bytes: int = _CACHE_BYTES,
    ) -> None:
        window = None if window is None else whole_number(window, "window", 1)
        share = whole_number(cache_bytes, "cache_bytes", 0) // self._parts()
        self._engine = Engine(as_machine(machine), share // 2)
        self._observations = self._engine.observations
        self._memo = Memo(self._tracker(window, share), share // 2)
        self._start = start
        self.reset()

    def _parts(self) -> int:
        """How many trackers share the cache budget."""
        return 1

    def _tracker(self, window: int | None, budget: int) -> Tracker:
        return tracker_for(self._engine, window)

    @property
    def machine(self) -> Machine:
        return self._engine.machine

    def reset(self, start: str | None = None) -> None:
        """Forget all observations, and begin again from `start`; by default, as at first."""
        state = self._memo.tracker.start(self._start if start is None else start)
        self._position = self._memo.position(state)

    def update(self, observation: Observation) -> Step:
        """Take one observation. An impossible one gives empty sets.

        Parameters
        ----------
        observation
            A symbol; a set of symbols of which one happened; a mapping from channels to their
            values; `None` for one unknown symbol; or `...` for a gap of any length.
        """
        try:
            step, self._position = self._position.by_observation[observation]
        except (KeyError, TypeError):
            before = self._position
            step = self._update_code(self._observations.code(observation))
            if observation is None or isinstance(observation, str):
                before.by_observation[observation] = step, self._position
        return step

    def run(self, symbols: Iterable[Observation] | Integers) -> Run:
        """Take a whole trace: observations, or the array of codes from `Machine.encode`.

        An array of integers always holds codes, even if the symbols are named by numbers.
        The estimator ends where the same calls of `update` would leave it. If the trace holds an
        unknown name, nothing is taken.
        """
        codes = self._observations.encode(symbols)
        run = Run(self._memo, self._engine, self._position.state, codes)
        self._position = self._memo.position(run._final)
        return run

    def predict(self, horizon: int = 0) -> StateSet:
        """The states after `horizon` more unknown symbols. With 0, the latest prediction."""
        horizon = whole_number(horizon, "horizon", 0)
        return self._ahead(self._memo.tracker.current(self._position.state), horizon)

    def expected(self) -> tuple[str, ...]:
        """The symbols that can come next, in the machine's order."""
        edges = self.machine._edges
        symbols = np.unique(edges.symbol[edges.leaving(self.predict()._members())])
        return tuple(self.machine.symbols[code] for code in symbols if not edges.silent[code])

    def _ahead(self, states: bytes, horizon: int) -> StateSet:
        # The sets repeat sooner or later. Brent's method finds the period, so a huge horizon ends.
        mark, since, span = states, 0, 1
        while horizon:
            states = self._engine.prediction(states, UNKNOWN)
            horizon, since = horizon - 1, since + 1
            if states == mark:
                horizon %= since
            elif since == span:
                mark, since, span = states, 0, 2 * span
        return StateSet(self.machine._states, states)

    def _update_code(self, code: int) -> Step:
        step, self._position = self._memo.move(self._position, code)
        return step

    def _skip_possible(self, codes: Codes) -> int:
        """Take the codes before the first impossible one, and count them."""
        done, state = until_violation(self._memo, self._engine, self._position.state, codes)
        self._position = self._memo.position(state)
        return done


class DecentralizedEstimator(Estimator):
    """Runs one estimator for each node, on that node's own view, and intersects their sets.

    It takes the full observations, as `Estimator` does. Each step's `nodes` holds the nodes' own
    sets. The fused sets always contain the monolithic ones.

    Parameters
    ----------
    machine, start, window, cache_bytes
        As for `Estimator`. A node's window counts the observations that it notices.
    sensors : Sensors
    without : iterable of str
        Nodes to leave out, as if they were lost.
    wrong : int
        Keep the states that all nodes but this many hold. That is sound as long as no more
        nodes than this are wrong.

    Examples
    --------
    >>> from statefuse import Node
    >>> mealy = Machine([("p", "a/0", "p"), ("q", "a/1", "q"), ("r", "b/1", "r")])
    >>> sensors = Sensors(Node(name, channels={name: True}) for name in ("input", "output"))
    >>> step = DecentralizedEstimator(mealy, sensors).update("a/1")
    >>> step.nodes["input"].estimate, step.nodes["output"].estimate, step.estimate
    ({'p', 'q'}, {'q', 'r'}, {'q'})
    """

    def __init__(
        self,
        machine: Machine,
        sensors: Sensors,
        start: str = "any",
        window: int | None = None,
        *,
        without: Iterable[str] = (),
        wrong: int = 0,
        cache_bytes: int = _CACHE_BYTES,
    ) -> None:
        self._sensors = as_sensors(sensors).without(without)
        self._wrong = whole_number(wrong, "wrong", 0)
        if self._wrong >= len(self._sensors):
            nodes = counted(len(self._sensors), "node")
            raise InputError(f"with {nodes}, at most {len(self._sensors) - 1} can be wrong")
        super().__init__(machine, start, window, cache_bytes=cache_bytes)

    @property
    def sensors(self) -> Sensors:
        """The nodes in use."""
        return self._sensors

    def _parts(self) -> int:
        return len(self._sensors) + 1

    def _tracker(self, window: int | None, budget: int) -> Tracker:
        fitted = views(self.machine, self._sensors)
        nodes = [NodeTracker(view, self._observations, window, budget) for view in fitted]
        return Fused(nodes, self._observations, self._wrong)
