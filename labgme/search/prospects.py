"""How many shots the goals that rest on blocks take, for a running test and for a plan alike."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from labgme._types import Floats, Ints
from labgme.design.blocks import block_sizes
from labgme.design.design import Design
from labgme.design.goals import BlockGoal
from labgme.design.settings import AnalysisSettings
from labgme.proof.survey import Book
from labgme.search.charter import chartered
from labgme.search.forecast import BUDGET_COST
from labgme.search.scout import GUARD_LEAVES, Scout, goal_size, goal_tests
from labgme.theory.target import Target, Term

#: A goal that takes more shots than this counts as out of reach. They are three weeks at a million shots a second.
MOST_SHOTS = 1e12
#: A goal is suggested only if it takes at most so many, which are some hours.
_SUGGESTED_SHOTS = 1e10
#: A test may pass at any batch, and so passes this many standard errors earlier than one that is looked at once.
_HEAD_START = 0.25
#: With a guard, the error budget also charges the <a†²a²> that compression could hide. Its error costs this factor.
_COMPRESSION_COST = 1.15
#: The shots are sought up to 2 to this power, in so many halvings of the exponent.
_LARGEST_POWER, _HALVINGS = 64, 12
#: A generator with a value below this is taken to be broken, and so is every stabilizer that holds it.
_LEAST_VALUE = 0.3


class Prospects(NamedTuple):
    """The tests that could meet a goal."""

    book: Book
    tests: Ints
    #: Shaped (tests, entries): their witnesses, for a bound of 1.
    relative: Floats
    #: Per test: the factor by which the guard raises the variance, beyond what `relative` shows.
    inflation: Floats
    needs_tree: bool

    def shots(self, margins: Floats, variances: Floats) -> float:
        """The median shots of a whole run, for these margins and these variances of the entries. It may be infinite."""
        charter, variance = self.book.charter, self.inflation * (self.relative**2 @ variances)
        shots = np.full(len(charter.tests), np.inf)
        shots[self.tests] = self._shots_to_pass(margins.clip(max=1), variance)
        sigmas = np.zeros(len(charter.tests))
        sigmas[self.tests] = margins / np.sqrt(variance)
        if self.needs_tree:
            counted = [min(edge, key=shots.__getitem__) for edge in charter.tree]
        else:  # Blocks that overlap pass together, so only the best one and the best one apart from it count.
            best, *others = np.argsort(shots, kind="stable")[: np.count_nonzero(shots < np.inf) or 1].tolist()
            apart = [at for at in others if not charter.tests[at].block.members & charter.tests[best].block.members]
            counted = [best, *apart[:1]]
        if not np.isfinite(shots[counted]).all():
            return math.inf

        def chance(power: float) -> float:
            ahead = sigmas[counted] * (2 ** (power / 2) - np.sqrt(shots[counted]))
            return float(
                special.ndtr(ahead).prod() if self.needs_tree else 1 - special.ndtr(-ahead - _HEAD_START).prod()
            )

        return BUDGET_COST * float(2 ** optimize.brentq(lambda power: chance(power) - 0.5, -10, 2 * _LARGEST_POWER))

    def _shots_to_pass(self, margins: Floats, variances: Floats) -> Floats:
        """For each test: the shots at which the mean sums of x and of x² pass."""
        book, charter = self.book, self.book.charter
        thresholds = charter.least_thresholds if self.needs_tree else charter.thresholds
        stakes = np.tile((book.stakes * book.bounds)[self.tests], (len(charter.mixture.frame_shares), 1))
        power, step = np.full(len(self.tests), float(_LARGEST_POWER)), float(_LARGEST_POWER)
        for _ in range(_HALVINGS):
            step /= 2
            shots = 2 ** (power - step)
            evidence = charter.mixture.log_evidence(shots * stakes * margins, shots * stakes**2 * variances)
            power -= step * (evidence >= thresholds[self.tests])
        return np.where(power < _LARGEST_POWER, 2**power, np.inf)


@lru_cache(maxsize=32)
def prospects_of(design: Design, scout: Scout, book: Book) -> Prospects | None:
    """With the wagers of `book`, and previews for the other blocks of the goal's size. None if there is no test."""
    if design.block_goal is None or (size := goal_size(design, book.charter)) is None:
        return None
    merged = Book(book.charter, {**scout.previews(design, book.charter, size).wagers, **book.wagers})
    tests = merged.placed[book.charter.sizes[merged.placed] >= size]
    relative = merged.coefficients[tests].toarray() / merged.bounds[tests, None]
    unsearched = np.where(book.stakes[tests] == 0, GUARD_LEAVES**-2, 1.0)
    inflation = _COMPRESSION_COST * unsearched if design.guard else np.ones(len(tests))
    return (
        Prospects(merged, tests, relative, inflation, design.block_goal.kind == "inseparable") if len(tests) else None
    )


def shots_to_goal(design: Design, point: Floats, noise: Floats, reference_ratio: float, *, exact: bool) -> float:
    """The median shots of a new run on a state at `point`. `exact` searches the guards that the run would search."""
    rough_noise = 2 ** (round(8 * float(np.log2(noise).mean())) / 8)  # in steps of 9 %, so that the tests are reused
    if (prospects := _of_new_run(design, rough_noise, exact=exact)) is None:
        return math.inf
    return prospects.shots(1 - prospects.relative @ point, design.variances(noise, reference_ratio))


@lru_cache(maxsize=32)
def _of_new_run(design: Design, noise: float, *, exact: bool) -> Prospects | None:
    charter, levels = chartered(design, only_goal=True)
    scout, book = Scout(levels, noise), Book(charter)
    if exact:
        book = scout.backing(design, book, goal_tests(design, charter).tolist())
    return prospects_of(design, scout, book)


@lru_cache(maxsize=64)
def aimed_at(goal: BlockGoal, target: Target, settings: AnalysisSettings, lacking: tuple[str, ...]) -> Design:
    """The design of a run with another goal."""
    return Design(
        target, settings.model_copy(update={"goal": str(goal), "target_k": 2, "partition": None}), None, lacking
    )


def reachable_blocks(
    kind: str, modes: int, shots_to: Callable[[BlockGoal], float | None], most: float = MOST_SHOTS
) -> Iterator[tuple[BlockGoal, int]]:
    """The goals of one kind that take at most so many shots, with those shots, until two sizes in a row take more."""
    misses = 0
    for size in block_sizes(modes)[: -1 if kind == "depth" else None]:  # The depth of all modes is GME.
        goal = BlockGoal.parse(f"{kind}:{size}")
        shots = shots_to(goal) or math.inf
        misses = 0 if shots <= most else misses + 1
        if misses == 2:
            return
        if not misses:
            yield goal, round(shots)


def best_of(
    aimed: BlockGoal | None, modes: int, shots_to: Callable[[BlockGoal], float | None]
) -> tuple[BlockGoal, int] | None:
    """The largest block that a run would certify in good time, as a goal like the `aimed` one, and its shots."""
    kind = "localizable" if aimed and aimed.kind == "localizable" else "depth"
    return max(reachable_blocks(kind, modes, shots_to, _SUGGESTED_SHOTS), default=None)


def best_goal(design: Design, point: Floats, noise: Floats, reference_ratio: float) -> tuple[BlockGoal, int] | None:
    """`best_of` the state of a run, which seems to be at `point`."""
    dephasing = _dephasing(design, point)

    def shots_to(goal: BlockGoal) -> float:
        other = aimed_at(goal, design.target, design.settings, design.lacking)
        return shots_to_goal(other, _point_of(other, design, point, dephasing), noise, reference_ratio, exact=False)

    return best_of(design.block_goal, design.target.modes, shots_to)


def suggestion(best: tuple[BlockGoal, int] | None) -> str:
    """What `best_of` has found, as a sentence."""
    if best is None:
        return "No block of modes looks within reach either."
    return f"The best goal within reach looks to be {best[0]}, in a run of about {best[1]:.0e} shots."


def _point_of(other: Design, design: Design, point: Floats, dephasing: float) -> Floats:
    """The point of another design, with the stabilizers that `design` lacks estimated from their generators."""
    rows = np.array([design.tested.positions.get(subset, -1) for subset in other.tested.subsets])
    deficits, lacking = point[rows], np.flatnonzero(rows < 0)
    by_factor, added = _losses(design, point, [other.tested.terms[at] for at in lacking])
    deficits[lacking] = 1 - np.exp(-by_factor - dephasing * (added - by_factor))
    singles = zip(design.tested.subsets, point.tolist(), strict=False)
    broken = sum(subset for subset, deficit in singles if subset.bit_count() == 1 and deficit > 1 - _LEAST_VALUE)
    deficits[[bool(subset & broken) for subset in other.tested.subsets]] = 1
    return np.concatenate([deficits, point[len(design.tested) :].clip(0)])


def _dephasing(design: Design, point: Floats) -> float:
    """From 0 to 1: how far the edge terms lie from the first of their two `_losses` towards the second."""
    edges = [at for at, term in enumerate(design.terms) if len(term.vertices) == 2]
    least, most = (case.sum() for case in _losses(design, point, [design.terms[at] for at in edges]))
    return float(np.clip((_loss(point[edges]).sum() - least) / (most - least), 0, 1)) if most > least else 1.0


def _losses(design: Design, point: Floats, terms: Sequence[Term]) -> tuple[Floats, Floats]:
    """What some stabilizers lose under gate errors, and under dephasing.

    In the first case they lose as much per factor as their generators do. In the second, those losses add up.
    """
    generators = design.target.terms[: design.target.modes]
    rows = np.array([design.tested.positions.get(1 << mode, -1) for mode in range(len(generators))])
    losses = _loss(np.where(rows < 0, 1, point[rows])).tolist()
    added = np.array([sum(losses[at] for at in term.vertices) for term in terms])
    return added * [term.weight / sum(generators[at].weight for at in term.vertices) for term in terms], added


def _loss(deficits: Floats) -> Floats:
    """Minus the logarithm of the values."""
    return np.asarray(-np.log((1 - deficits).clip(_LEAST_VALUE, 1)))
