"""Verdicts on faults along a trace: the estimator, run on a model that remembers them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimation.core import Setup
from ..estimation.estimators import DecentralizedEstimator, Estimator
from ..estimation.machines import MachineCore
from ..estimation.step import Step
from ..finite.machine import Machine
from ..finite.stateset import unpack
from ..names import described
from ..sensors import Sensors
from .faults import Fault, Faults, faults_of, remembering_machine, remembering_plant

Verdicts = dict[str, str]

_MOST_TOGETHER = 8
_MOST_TRANSITIONS = 4_000_000
_CACHE_BYTES = 64 << 20


class _Group:
    """Some faults that are tracked together."""

    def __init__(self, model: Any, faults: Sequence[Fault], start: str, setup: Setup) -> None:
        self._faults = faults
        self._core: Any
        self._masks: Callable[[Any], list[int]]
        if isinstance(model, Machine):
            count = len(model.states)
            self._core = MachineCore(remembering_machine(model, faults, start), setup)
            of_data = lru_cache(max(1, min(4096, (1 << 24) // max(count << len(faults), 1))))(
                lambda data: np.unique(unpack(data, count << len(faults)) // count).tolist()
            )
            self._masks = lambda states: of_data(states._data)
        else:
            from ..estimation.plants import PlantCore

            plant, masks = remembering_plant(model, faults, start)
            self._core = PlantCore(plant, setup)
            self._core.be_quiet()  # The plain estimator beside it gives the same warnings.
            self._masks = lambda states: [masks[mode] for mode in states._regions]

    def take(self, item: Any, vocabulary: Any) -> tuple[bool, Verdicts]:
        """Whether any run fits, and the verdicts."""
        if type(item) is int and item >= 0:
            item = self._core.vocabulary.group_code(*vocabulary.group(item))
        step = self._core.take(item)
        before, after = self._masks(step.estimate), self._masks(step.prediction)
        verdicts = {}
        for bit, fault in enumerate(self._faults):
            # A mode holds at samples: "yes" must not rest on a jump that is still to come.
            seen = {mask >> bit & 1 for mask in (before + after if fault.modes else after)}
            verdicts[fault.name] = "no" if seen == {0} else "yes" if seen == {1} else "maybe"
        return bool(before), verdicts


class FaultTracker:
    """Runs beside an estimator, and takes the same items."""

    def __init__(
        self, model: Any, faults: Faults, sensors: Sensors | None, start: str, effort: float
    ) -> None:
        model = getattr(model, "machine", model)
        named = faults_of(model, faults)
        # Alone, an observer gains nothing from tracking faults together. Fused nodes can.
        size = max(len(getattr(model, "transitions", ())), len(model.states), 1)
        fitting = (_MOST_TRANSITIONS // size).bit_length() - 1
        together = min(max(fitting, 1), _MOST_TOGETHER) if sensors else 1
        parts = [named[at : at + together] for at in range(0, len(named), together)]
        setup = Setup("initial", None, _CACHE_BYTES // len(parts), effort, sensors)
        self._groups = [_Group(model, part, start, setup) for part in parts]

    def take(self, item: Any, step: Step[Any], vocabulary: Any) -> tuple[Step[Any], Verdicts]:
        """The estimator's step, emptied if remembering faults rules it out, and the verdicts."""
        verdicts: Verdicts = {}
        for group in self._groups:
            possible, own = group.take(item, vocabulary)
            verdicts |= own
            if step.estimate and not possible:
                step = Step(step.estimate._none(), step.estimate._none(), dict(step.nodes))
        return step, verdicts if step.estimate else dict.fromkeys(verdicts, "maybe")


class Diagnoser:
    """Says after each observation whether each fault has occurred: "no", "maybe" or "yes".

    That is on no, some or all runs that fit the trace, with their trailing unobservable steps.

    Parameters
    ----------
    model : Machine or Plant
    faults : names, or a mapping from a name to a group
        Symbols of a machine, or modes of a plant or of its abstraction.
    sensors : Sensors, optional
        Fuse these nodes' sets of (state, faults so far).
    start : {"initial", "any"}

    Attributes
    ----------
    possible : bool
        False once no run fits. Every verdict is then "maybe", since the model says nothing.

    Examples
    --------
    >>> moves = [("on", "tick", "on"), ("on", "jam", "off"), ("off", "hum", "off")]
    >>> Diagnoser(Machine(moves, initial="on", unobservable="jam"), "jam").run(["tick", "hum"])
    [{'jam': 'maybe'}, {'jam': 'yes'}]
    """

    def __init__(
        self,
        model: Any,
        faults: Faults,
        sensors: Sensors | None = None,
        start: str = "initial",
        *,
        effort: float = 1,
    ) -> None:
        self._core = (
            Estimator(model, start, effort=effort)
            if sensors is None
            else DecentralizedEstimator(model, sensors, start, effort=effort)
        )._core
        self._tracker = FaultTracker(model, faults, sensors, start, effort)
        self.possible = True

    def update(self, observation: object) -> Verdicts:
        """Take one observation, of any kind that `Estimator.update` takes."""
        item = self._core.item(observation)
        step, verdicts = self._tracker.take(item, self._core.take(item), self._core.vocabulary)
        self.possible = bool(step.estimate)
        return verdicts

    def run(self, observations: Iterable[object]) -> list[Verdicts]:
        if isinstance(observations, str | Mapping) or not isinstance(observations, Iterable):
            cause = f"a trace is a sequence of observations, not {described(observations)}"
            raise InputError(cause)
        return list(map(self.update, observations))
