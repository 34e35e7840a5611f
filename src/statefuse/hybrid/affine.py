"""Affine programs as enclosed maps: x goes to A x + b + G v, for some v in a box."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .matrices import around_middles, exponential, product, thin
from .numbers import Interval, Reals
from .programs import Program, evaluate


class Affine(NamedTuple):
    """All four are intervals. Keeping G apart from b keeps one disturbance one, in every state."""

    matrix: Reals
    offset: Reals
    spread: Reals
    wobble: Reals


def affine_form(program: Program, states: int, context: Reals, disturbances: int) -> Affine:
    """The columns of G are the disturbances, and then the inputs."""
    anywhere = np.full((states, 2), [-math.inf, math.inf])
    _, slopes = evaluate(program, np.concatenate([anywhere, context]))
    centres, wobble = around_middles(context)
    # An input that multiplies a state has no bounded slope. It stays an interval, in A and in b.
    tangled = np.asarray(~np.isfinite(slopes[:, states:]).all(axis=(0, 2)))
    tangled[:disturbances] = False
    wobble[tangled] = 0
    at = np.where(tangled[:, np.newaxis], context, thin(centres))
    offset, _ = evaluate(program, np.concatenate([np.zeros((states, 2)), at]))
    spread = np.where(tangled[:, np.newaxis], 0.0, slopes[:, states:])
    return Affine(np.ascontiguousarray(slopes[:, :states]), offset.copy(), spread, wobble)


def sampled(form: Affine, time: Interval, disturbances: int) -> Affine:
    """The map over `time` of x' = A x + b + G v, with inputs held and disturbances free."""
    matrix, integral, pieces = _exponential(form.matrix.tobytes(), len(form.matrix), time)
    free, held = form.spread[:, :disturbances], form.spread[:, disturbances:]
    by_piece = (
        product(pieces, free).reshape(-1, len(matrix), disturbances, 2) if disturbances else ()
    )
    return Affine(
        matrix,
        product(integral, form.offset),
        np.concatenate([*by_piece, product(integral, held)], axis=1),
        np.concatenate([*[form.wobble[:disturbances]] * len(by_piece), form.wobble[disturbances:]]),
    )


@lru_cache(256)
def _exponential(matrix: bytes, size: int, time: Interval) -> tuple[Reals, Reals, Reals]:
    whole, integral, pieces = exponential(np.frombuffer(matrix).reshape(size, size, 2).copy(), time)
    return whole, integral, np.concatenate(pieces)
