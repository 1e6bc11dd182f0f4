"""Whether data fit the target far better with the qubits in the other order. That is advice, and is never applied."""

from collections.abc import Iterable, Mapping, Sequence

from labgme.errors import InputError
from labgme.inputs.counts import BitOrder, is_reversed
from labgme.inputs.outcomes import Outcomes, term_tallies
from labgme.theory.gf2 import rank
from labgme.theory.group import Group
from labgme.theory.pauli import label_of, letters_of
from labgme.theory.target import Target

_NOISE_SIGMAS = 3  # a value within this many errors of 0 is no sign of a fit
_FACTOR = 1.25  # another order fits "far better" if the sum of the terms' sizes grows by this factor
_EXCESS = 0.5  # and by this much on top, so that two sums near 0 give no advice


def check_label_order(labels: Iterable[str], target: Target, qiskit_order: bool) -> None:
    """Refuse dense labels that generate the target's group only when read from the other end."""
    group, labels = Group(target), list(labels)

    def generate(labels: Iterable[str]) -> bool:
        return rank(group.find(label) or 0 for label in labels) == target.modes

    if not generate(labels) and generate(_mirrored(label, target) for label in labels):
        raise InputError(f"the labels fit the graph only when read from the other end: {_switch(qiskit_order)}")


def better_order_of_labels(values: Mapping[str, float], target: Target, qiskit_order: bool) -> str | None:
    """Advice for a table that holds the terms in both orders, as one of all Pauli strings does."""
    as_read = sum(abs(values.get(term.label, 0)) for term in target.terms)
    mirrored = sum(abs(values.get(_mirrored(term.label, target), 0)) for term in target.terms)
    if mirrored > _FACTOR * as_read + _EXCESS:
        return f"the values fit the target far better in the other qubit order; if that is it, {_switch(qiskit_order)}"
    return None


def better_order_of_counts(
    settings: Sequence[Outcomes], target: Target, qiskit_order: bool, bit_order: BitOrder | None
) -> str | None:
    """Advice for counts, whose letters and bits may each run either way."""
    letters_last, bits_last = qiskit_order, is_reversed(qiskit_order, bit_order)

    def fit(order: tuple[bool, bool]) -> float:
        turned = [
            Outcomes(
                one.setting if order[0] == letters_last else _mirrored(one.setting, target),
                one.bits if order[1] == bits_last else one.bits[::-1],
                one.counts,
            )
            for one in settings
        ]
        tallies = term_tallies(turned, target).values()
        return sum(max(abs(tally.value) - _NOISE_SIGMAS * tally.stderr, 0) for tally in tallies)

    options = {
        (False, False): "neither --qiskit-order nor --bit-order last",
        (True, True): "--qiskit-order alone",
        (False, True): "--bit-order last alone",
        (True, False): "--qiskit-order --bit-order first",
    }
    fits = {order: fit(order) for order in options}
    # On a graph with a mirror symmetry two orders tie. Advise the one that keeps the settings as they are read.
    best = max(fits, key=lambda order: (round(fits[order], 6), order[0] == letters_last))
    if fits[best] > _FACTOR * fits[letters_last, bits_last] + _EXCESS:
        return f"the counts fit the target far better in the other bit order; if that is it, use {options[best]}"
    return None


def _mirrored(label: str, target: Target) -> str:
    return label_of({target.modes - 1 - mode: letter for mode, letter in letters_of(label).items()})


def _switch(qiskit_order: bool) -> str:
    return f"{'leave out' if qiskit_order else 'add'} --qiskit-order"
