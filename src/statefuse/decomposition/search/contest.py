"""Sharing the time between local search, which lowers the best, and SAT, which raises the bound."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ...errors import LimitError
from ...finite.transitions import Codes
from ..budget import Budget
from ..judge import Judge
from .descent import Descent
from .lessons import Teacher
from .proof import Prover
from .repair import Repairer

_MOST_LESSONS = 1_500_000  # About 400 MB.


class Contest:
    """`best` and `bound` are right at every moment, so the work may be cut off anywhere."""

    def __init__(
        self, judge: Judge, best: Codes, tolerate: int, bound: tuple[int, int], budget: Budget
    ) -> None:
        self._judge, self._tolerate, self._budget = judge, tolerate, budget
        self.best, self.bound = best, bound

    def run(self, seed: int, progress: Callable[[float, int, int], None] | None) -> None:
        try:
            teacher = Teacher(self._judge, self.best, self._tolerate, self._budget)
        except LimitError:  # No candidate could be checked.
            return
        if not Descent.fits(teacher):
            return
        seeds = np.random.SeedSequence(seed).generate_state(3).tolist()
        repairer = Repairer(self.best, seeds[0])
        largest, total = (Descent(teacher, repairer, seeds[1 + k], bool(k)) for k in range(2))
        prover = Prover(teacher, *self.bound)
        spent = {"largest": 0.0, "total": 0.0} | ({"proof": 3e7} if Prover.fits(teacher) else {})
        with ExitStack() as stack:
            stack.callback(prover.close)
            while self._budget and teacher.size > self.bound and len(teacher.lessons) < _MOST_LESSONS:
                settled = prover.least == teacher.size[0]
                if settled:
                    spent.pop("largest", None)
                turn = min(spent, key=spent.__getitem__)
                if turn == "proof":
                    spent[turn] += prover.work()
                elif turn == "largest":
                    spent[turn] += largest.work(prover.least)
                else:
                    spent[turn] += total.work(prover.least) * (1 if settled else 4)
                self.best, self.bound = teacher.best, (prover.least, prover.least_total)
                if progress:
                    progress(self._budget.used(), teacher.size[0], prover.least)
