"""Estimation for hybrid plants."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..errors import InputError, warn
from ..hybrid.channels import Output
from ..hybrid.dynamics import Dynamics
from ..hybrid.numbers import Interval, interval_text
from ..hybrid.plant import Plant
from ..hybrid.readings import Evidence, Reading, Sight, reading_of, sights, worded
from ..hybrid.sets import PlantSet
from ..names import described, listed, quoted
from .core import Setup
from .run import StoredRun
from .step import Step

_LONGEST_HORIZON = 10_000  # Past this, a horizon is widened to a gap.


class _Track(NamedTuple):
    states: PlantSet
    recent: tuple[Evidence | None, ...] = ()


class PlantCore:
    """Items are readings, with `None` for a gap. The monolith is one node that sees everything."""

    def __init__(self, plant: Plant, setup: Setup) -> None:
        self.vocabulary, self._setup = plant, setup
        self._dynamics = Dynamics(plant, setup.effort)
        self._everything = Sight(plant)
        self._sights = sights(plant, setup.sensors) if setup.sensors else {"": self._everything}
        # With disturbances the sets are never exact, so a budget takes nothing that was promised.
        self._may_be_exact = all(low == high for low, high in plant._disturbances.values())
        self.reset(None)

    def reset(self, start: str | None) -> None:
        self.restore(self._dynamics.start(self._setup.start if start is None else start))

    def restore(self, states: PlantSet) -> None:
        """Let every observer go on from a set."""
        self._tracks = [_Track(states)] * len(self._sights)
        self._before = self._current = states

    def update(self, observation: object) -> Step[PlantSet]:
        return self.take(self.item(observation))

    def item(self, observation: object) -> Reading | None:
        return reading_of(self.vocabulary, observation)

    def be_quiet(self) -> None:
        self._dynamics._warned, self._may_be_exact = True, False

    def run(self, observations: Iterable[object]) -> StoredRun[PlantSet]:
        if isinstance(observations, Mapping | str) or not isinstance(observations, Iterable):
            raise InputError(
                f"a trace is a sequence of observations, not {described(observations)}"
            )
        readings = [reading_of(self.vocabulary, observation) for observation in observations]
        return StoredRun(list(map(self.take, readings)))

    def take(self, item: Reading | None) -> Step[PlantSet]:
        pairs = zip(self._tracks, self._sights.values(), strict=True)
        moves = [self._move(track, sight.evidence(item)) for track, sight in pairs]
        step = moves[0][0]
        if self._setup.sensors:
            steps = {name: own for name, (own, _) in zip(self._sights, moves, strict=True)}
            needed, fuse = len(steps) - self._setup.wrong, self._dynamics.held_by
            estimate = fuse([own.estimate for own in steps.values()], needed)
            step = Step(estimate, fuse([own.prediction for own in steps.values()], needed), steps)
        self._tracks = [track for _, track in moves]
        self._before, self._current = self._current, step.prediction
        if self._may_be_exact and step.prediction.widened:
            self._may_be_exact = False
            warn("a budget forced a set wider, so bounds may no longer be exact; raise the effort")
        return step

    def _move(self, track: _Track, evidence: Evidence | None) -> tuple[Step[PlantSet], _Track]:
        states, recent = track
        if len(recent) == self._setup.window:
            states, recent = self._dynamics.start("any"), recent[1:]
            for earlier in recent:
                _, states = self._dynamics.step(states, earlier)
        estimate, prediction = self._dynamics.step(states, evidence)
        return Step(estimate, prediction), _Track(
            prediction, (*recent, evidence) if self._setup.window else ()
        )

    def skip_possible(self, items: object) -> int:
        return 0

    def current(self) -> PlantSet:
        return self._current

    def ahead(self, states: PlantSet, horizon: int) -> PlantSet:
        if horizon > _LONGEST_HORIZON:
            return self._dynamics.after_gap(states)
        for _ in range(horizon):
            _, states = self._dynamics.step(states, {})
        return states

    def expected(self) -> dict[str, Interval]:
        outputs = self.vocabulary._outputs.values() if self._current else ()
        return {output.name: self._measurable(self._current, output, {}) for output in outputs}

    def _measurable(self, states: PlantSet, output: Output, evidence: Evidence) -> Interval:
        dynamics = self._dynamics
        program, noise = (
            dynamics.program(output.term),
            math.nextafter(float(output.noise), math.inf),
        )
        ends = [
            dynamics.geometry.values(region, program, context)
            for context in dynamics.contexts(evidence)
            for region in states._regions.values()
        ]
        low, high = min(low for low, _ in ends), max(high for _, high in ends)
        if not output.noise:
            return low, high
        return math.nextafter(low - noise, -math.inf), math.nextafter(high + noise, math.inf)

    def spelled(self, item: Reading | None) -> str:
        if not item:
            return "..." if item is None else "?"
        return "/".join(worded(channel, item) for channel in self.vocabulary._channels.values())

    def why_impossible(self, item: Reading | None) -> list[str]:
        states, evidence = self._before, self._everything.evidence(item) or {}
        seen = quoted(self.spelled(item))
        if not states:
            cause = "the state has left its range, or the trace went wrong earlier"
            return [f"{seen} cannot happen here", f"states just before: none; {cause}"]
        outputs = [output for name, output in self.vocabulary._outputs.items() if name in evidence]
        inputs = {
            name: spans for name, spans in evidence.items() if name in self.vocabulary._inputs
        }
        guilty = [
            o
            for o in outputs
            if not self._dynamics.step(states, inputs | {o.name: evidence[o.name]})[0]
        ]
        readings = [f"{o.name} = {quoted(worded(o, item or {}))}" for o in guilty or outputs]
        bounds = (f"{name} {interval_text(ends)}" for name, ends in (states.bounds or {}).items())
        lines = [
            f"{' and '.join(readings) or seen} cannot be read here{'' if guilty else ' together'}",
            f"states just before: {listed(states.modes)}; {', '.join(bounds)}",
        ]
        for output in guilty if all(evidence[name] for name in inputs) else ():
            values = self._measurable(states, output, inputs)
            lines.append(f"could have come:    {output.name} within {interval_text(values)}")
        return lines
