"""The steps of a whole trace, made only when they are asked for."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import overload

from ..finite.engine import Engine
from ..finite.transitions import Codes
from ..pace import Pace
from .memo import Memo, footprint
from .step import Step
from .trackers import Plain, State

_CHECKPOINT_BYTES = 16 << 20
_TRAIL_LENGTH = 128


def until_violation(memo: Memo, engine: Engine, state: State, codes: Codes) -> tuple[int, State]:
    """Count the codes before the first empty estimate, and give the state after those.

    Whatever the tracker forgets or confuses, its later sets contain those of a plain run from its
    present prediction. So no estimate is empty while that run lives, and only the observation
    that ends it needs a real step.
    """
    tracker, done = memo.tracker, 0
    while done < len(codes):
        taken, states = engine.advance(tracker.current(state), codes[done:])
        if states:
            whole = isinstance(tracker, Plain)
            return len(codes), states if whole else tracker.skip(state, codes[done:])
        safe = max(taken - 1, 0)
        state = tracker.skip(state, codes[done : done + safe])
        done += safe
        step, position = memo.move(memo.position(state), int(codes[done]))
        if not step.estimate:
            break
        state, done = position.state, done + 1
    return done, state


class Run(Sequence[Step]):
    """The steps of a trace, as `Estimator.run` gives them.

    The whole trace has been worked through, but only some sets along the way were kept. A step is
    replayed from the nearest of those, so a run takes little more memory than its trace.
    """

    def __init__(self, memo: Memo, engine: Engine, state: State, codes: Codes) -> None:
        self._memo, self._engine, self._codes = memo, engine, codes
        self._checkpoints = [(0, state)]
        used = 0
        # Stopping one short makes the last step, the one most asked for, free of any replay.
        for part in Pace().slices(len(codes) - 1):
            if used > _CHECKPOINT_BYTES:
                self._checkpoints = self._checkpoints[::2]
                used = sum(footprint(kept) for _, kept in self._checkpoints)
            state = memo.tracker.skip(state, codes[part])
            self._checkpoints.append((part.stop, state))
            used += footprint(state)
        self._final = memo.tracker.skip(state, codes[-1:])
        self._trail = self._checkpoints[:1]

    @cached_property
    def first_violation(self) -> int | None:
        """The index of the first step with an empty estimate, or `None`."""
        if isinstance(self._memo.tracker, Plain) and self._final:
            return None
        done, _ = until_violation(self._memo, self._engine, self._checkpoints[0][1], self._codes)
        return done if done < len(self) else None

    def __len__(self) -> int:
        return len(self._codes)

    def __iter__(self) -> Iterator[Step]:
        move, position = self._memo.move, self._memo.position(self._checkpoints[0][1])
        for code in self._codes.data:
            step, position = position.by_code.get(code) or move(position, code)
            yield step

    @overload
    def __getitem__(self, index: int) -> Step: ...
    @overload
    def __getitem__(self, index: slice) -> list[Step]: ...
    def __getitem__(self, index: int | slice) -> Step | list[Step]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        if not -len(self) <= index < len(self):
            raise IndexError(f"the run has no step {index}; its length is {len(self)}")
        index = range(len(self))[index]
        # Halving the distance leaves a trail of states, which makes reading backwards cheap too.
        trail = [mark for mark in self._trail[-_TRAIL_LENGTH:] if mark[0] <= index]
        nearest = next(mark for mark in reversed(self._checkpoints) if mark[0] <= index)
        at, state = trail[-1] if trail and trail[-1][0] >= nearest[0] else nearest
        while at < index:
            middle = (at + index + 1) // 2
            at, state = middle, self._memo.tracker.skip(state, self._codes[at:middle])
            trail.append((at, state))
        step, position = self._memo.move(self._memo.position(state), int(self._codes[index]))
        self._trail = [*trail, (index + 1, position.state)]
        return step

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __repr__(self) -> str:
        return f"<Run of {len(self):,} steps>"
