"""Decide when the witness of a block is worth working out. The shots decide only that, never what it is."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from labgme._types import Floats, Ints
from labgme.design.blocks import cheapest_blocks
from labgme.design.design import Design
from labgme.proof.survey import Book, Charter, Survey
from labgme.search.patches import Form, preview_of, wager_of

#: A guard leaves about this share of a preview's margin per standard deviation.
GUARD_LEAVES = 0.82
#: The blocks are looked over whenever the shots have grown by this factor. The goal's own are tested in every batch.
_LOOK_GROWTH = 1.1
#: Larger blocks are not looked at once so many sizes in a row have no violation of so many standard errors.
_BARREN_SIZES, _SIGMAS = 2, 3.0
#: A block that is granted gets another witness only if that promises so much more concurrence.
_WORTHWHILE = 0.03


@dataclass(frozen=True)
class Scout:
    """What decides the survey's witnesses and stakes, besides the design."""

    #: The level of each form.
    levels: tuple[float, ...]
    #: <h h†> in the first groups of the run, which are not tested. It is 0 until then.
    noise: float = 0.0

    def knowing(self, noise: Floats) -> Scout:
        """With the geometric mean of the modes' noise."""
        return replace(self, noise=float(np.exp(np.log(noise).mean())))

    def after(self, design: Design, survey: Survey, earlier_shots: float, depth: int = 0) -> Survey:
        """The survey with the goal's wagers, and with those of blocks beyond `depth` modes that look like passing."""
        wanted, shots = goal_tests(design, survey.charter).tolist(), survey.sums.shots
        if int(math.log(shots, _LOOK_GROWTH)) > int(math.log(max(earlier_shots, 1), _LOOK_GROWTH)):
            wanted += self._promising(design, survey, depth)
        book = self.backing(design, survey.book, wanted)
        return survey if book is survey.book else replace(survey, book=book)

    def backing(self, design: Design, book: Book, tests: list[int]) -> Book:
        """The book with the wagers of these tests too."""
        lacking = {book.charter.tests[at].form: at for at in tests if book.charter.tests[at].form not in book.wagers}
        found = {form: wager_of(self._form(design, book.charter, at), self.noise) for form, at in lacking.items()}
        fresh = {form: wager for form, wager in found.items() if wager}
        return Book(book.charter, {**book.wagers, **fresh}) if fresh else book

    def previews(self, design: Design, charter: Charter, size: int) -> Book:
        """Stand-ins for the wagers of all blocks of one size."""
        return _previews(self, design, charter, size)

    def _form(self, design: Design, charter: Charter, at: int) -> Form:
        block, form, _ = charter.tests[at]
        return Form.of(design, block)._replace(level=self.levels[form])

    def _promising(self, design: Design, survey: Survey, depth: int) -> list[int]:
        """Of each block whose previews would pass, the test that promises the most concurrence."""
        charter, barren = survey.charter, 0
        granted = {grant.test for grant in survey.grants}
        best: dict[int, tuple[float, int]] = {}
        for size in np.unique(charter.sizes[charter.sizes > depth]).tolist():
            book = self.previews(design, charter, size)
            if len(tests := book.placed):
                x, xx, n, *_ = book.totals(survey.sums).of(tests)
                barren = 0 if (x > _SIGMAS * np.sqrt(xx)).any() else barren + 1
                needed = np.sqrt(2 * xx * charter.least_thresholds[tests])
                violations = (x - needed / (GUARD_LEAVES if design.guard else 1)) / np.maximum(n, 1e-300)
                promises = violations.max(axis=0).min(axis=0) / book.bounds[tests]
                for at, promise in zip(tests[promises > 0].tolist(), promises[promises > 0].tolist(), strict=True):
                    block, ranked = charter.tests[at].block.members, (promise + _WORTHWHILE * (at in granted), at)
                    best[block] = max(best.get(block, ranked), ranked)
            if barren == _BARREN_SIZES:
                break
        return [at for _, at in best.values()]


@lru_cache(maxsize=128)
def _previews(scout: Scout, design: Design, charter: Charter, size: int) -> Book:
    examples = {charter.tests[at].form: at for at in np.flatnonzero(charter.sizes == size).tolist()}
    found = {form: preview_of(scout._form(design, charter, at), scout.noise) for form, at in examples.items()}
    return Book(charter, {form: wager for form, wager in found.items() if wager})


def goal_size(design: Design, charter: Charter) -> int | None:
    """The least size of the tested blocks that can meet the goal. A resumed run may have a goal between two sizes."""
    goal = design.block_goal
    if goal is None or (goal.kind == "inseparable" and not charter.tree):
        return None
    return min(charter.sizes[charter.sizes >= goal.modes].tolist(), default=None)


@lru_cache(maxsize=16)
def goal_tests(design: Design, charter: Charter) -> Ints:
    """The tests that are most likely to meet the goal: those of the tree, or of the cheapest blocks of its size."""
    if (size := goal_size(design, charter)) is None or design.block_goal is None:
        return np.zeros(0, np.int64)
    if design.block_goal.kind == "inseparable":
        return np.concatenate(charter.tree)
    cheapest = {block.members for block in cheapest_blocks(design.target, size)}
    sized = np.flatnonzero(charter.sizes == size)
    chosen = sized[[charter.tests[at].block.members in cheapest for at in sized]]
    return chosen if len(chosen) else sized[:1]
