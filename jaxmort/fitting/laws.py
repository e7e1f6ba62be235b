"""Fitting a law to a block of curves."""

import numpy as np
from jaxtyping import Array

from jaxmort.fitting.blocks import Block, shape_of
from jaxmort.fitting.estimates import Estimates, blank, estimates_at, run_solver, screen, store
from jaxmort.fitting.job import Job
from jaxmort.fitting.kernels import Count, Posed
from jaxmort.models.declaration import Law
from jaxmort.objectives.cells import Cells
from jaxmort.solve.kernel import Kernel, map_rows, take_rows


class LawFitter:
    most_rows = 256

    def __init__(self, job: Job, law: Law) -> None:
        self.job, self.law = job, law

    def blank(self, count: int) -> Estimates:
        return blank(self.law, count)

    def __call__(self, block: Block) -> Estimates:
        result = self.blank(len(block.first))
        lower, upper = self.law.box()
        usable = screen(result, block, int(np.sum(lower < upper)))
        if len(usable):
            block = take_rows(block, usable)
            bounds = (np.tile(bound, (len(usable), 1)) for bound in (lower, upper))
            posed = Posed(self.law, block.cells, *bounds)
            rows, lanes = shape_of(block.classes, self.most_rows)
            starts = guess(block.classes, rows, law=self.law, lanes=lanes)
            solution = run_solver(self.job, posed, starts, self.most_rows)
            store(result, usable, estimates_at(self.job, block, posed, solution, self.most_rows))
        return result


@Kernel
def guess(classes: Cells, count: Count, *, law: Law, lanes: int) -> Array:
    return map_rows(lambda one: law.guesses(one.crude()), (classes,), count, lanes)
