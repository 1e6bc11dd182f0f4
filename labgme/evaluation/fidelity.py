"""The closed forms for the fidelity that a table allows. `labgme.proof.inequalities` proves them."""

from collections.abc import Iterator
from itertools import combinations

from labgme.evaluation.stabilizers import singles_of, strongest_basis
from labgme.proof.inequalities import FidelityRule, Hunter, SyndromeFidelity
from labgme.proof.observables import Joint, Observable
from labgme.proof.region import Region
from labgme.search.local import best_hunter
from labgme.theory.gf2 import Span


def fidelity_rules(modes: int, region: Region[Observable], *, monotone: bool) -> Iterator[FidelityRule]:
    """With `monotone`, only the rules without negative weights."""
    worst = dict(zip(region.keys, region.worst_deficits.tolist(), strict=True))
    deficits = singles_of(region, region.worst_deficits)
    passes = [key for key in region.keys if isinstance(key, Joint) and key.is_subgroup]
    # Each test's chance to fail, and the generators that it covers.
    tests: dict[Observable, tuple[float, tuple[int, ...]]] = {one: (deficits[one] / 2, (one,)) for one in deficits}
    tests |= {joint: (worst[joint], joint.subsets) for joint in passes}
    for candidates in (sorted(tests, key=lambda test: tests[test][0] / len(tests[test][1])), passes):
        span = Span()
        chosen = tuple(test for test in candidates if span.extend(tests[test][1]))
        if len(span) == modes:
            yield Hunter(chosen)
    basis, _ = strongest_basis(deficits)
    if len(basis) == modes and not monotone:
        pairs = [(a, b) for a, b in combinations(basis, 2) if a ^ b in deficits]
        yield best_hunter(basis, {(a, b): deficits[a] + deficits[b] - deficits[a ^ b] for a, b in pairs})
    if len(deficits) + 1 == 1 << modes:  # The mean of the whole group is the fidelity itself.
        yield SyndromeFidelity(tuple(deficits), (1.0,) * len(deficits))
        yield from (SyndromeFidelity((mean,), (1.0,)) for mean in worst if mean not in tests)
