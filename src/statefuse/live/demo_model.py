"""The live demo's model."""

from ..finite.machine import Machine

_MARKS = "ABCDEFGHIADGBEHCFI"


def turntable() -> Machine:
    """Each move shows the mark that it leaves. Marks repeat, and from p0 it can spin anywhere."""
    size = len(_MARKS)
    moves = [
        (f"p{at}", f"{name}/{mark}", f"p{(at + turn) % size}")
        for at, mark in enumerate(_MARKS)
        for name, turn in (("right", 1), ("left", -1))
    ]
    return Machine(moves + [("p0", "spin/A", f"p{at}") for at in range(size)])
