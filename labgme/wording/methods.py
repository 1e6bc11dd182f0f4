"""A passage for the methods section of a paper."""

from labgme.proof.results import ranges_of
from labgme.status.findings import Findings
from labgme.wording.readings import budget_line, is_only_reported
from labgme.wording.view import View
from labgme.wording.words import at_least, scientific


def methods_of(view: View, modes: int, software: str) -> str:
    """It says what was certified, whatever the goal was. It is empty before the first shot."""
    if (status := view.status) is None or not status.shots:
        return ""
    count = len(status.terms) + len(status.stabilizers)
    measured = (
        f"We measured the {modes}-mode graph state by heterodyne detection, in {scientific(status.shots)} signal "
        f"shots and {scientific(status.reference_shots)} vacuum reference shots. From their moments we removed the "
        f"amplifier's noise and estimated {count} stabilizers, using labgme {software}, which builds on Li et al., "
        "arXiv:2504.21076."
    )
    if view.failed:
        return f"{measured} A test of the assumptions failed, so no conclusion is drawn."
    if not view.claims_something:
        return " ".join([measured, "The test for entanglement was inconclusive.", *_one_photon(view)])
    sentences = [measured, *_claims(view, status), *_one_photon(view)]
    if status.aligned_terms:
        sentences.append("Each mode's phase was learned from earlier shots, which leaves the test valid.")
    return " ".join([*sentences, _gain(status), _assumption(status, "photons"), *_budget(view, status)]).strip()


def _claims(view: View, status: Findings) -> list[str]:
    claims = ["genuine multipartite entanglement"] if view.certified_k == 2 else []
    if view.certified_k and view.certified_k > 2:
        largest = [block.modes for block in view.blocks if len(block.modes) == view.depth]
        where = f" (modes {ranges_of(largest[0]).replace('-', '–')})" if largest else ""
        claims.append(f"an entanglement depth of at least {view.depth}{where}")
        claims += ["inseparability across every bipartition"] * view.inseparable + [
            f"{view.certified_k}-inseparability"
        ]
    sentences = []
    if claims:
        sentences.append(f"Sequential witness tests, which are valid at any stopping time, certify {_listed(claims)}.")
    if view.localizable:
        longest = max(view.localizable, key=lambda block: (len(block.modes), block.concurrence))
        sentences.append(
            f"Between any two of the modes {ranges_of(longest.modes).replace('-', '–')}, measurements on the others "
            f"can localize a concurrence of at least {at_least(longest.concurrence)}."
        )
    if claims:
        these = "These lower bounds hold together" if len(claims) > 1 or view.localizable else "This holds"
        sentences.append(f"{these} at the significance level α = {status.alpha:g}.")
    if view.certified_partition:
        sentences.append(
            f"A sequential test of its own certifies inseparability across the partition {view.certified_partition} "
            f"at the significance level α = {status.alpha:g}."
        )
    return sentences


def _one_photon(view: View) -> list[str]:
    if not view.one_photon or view.status is None:
        return []
    return [
        "Under the further assumption that no mode holds more than one photon, separate tests at the significance "
        f"level α = {view.status.alpha:g} gave the stronger result: {view.one_photon}."
    ]


def _gain(status: Findings) -> str:
    if status.gain_uncertainty is None:
        return _assumption(status, "gain")
    if not status.gain_uncertainty:
        return "The detection gain was taken as exact, with no uncertainty."
    return f"The result allows for an uncertainty of {100 * status.gain_uncertainty:.3g} % in the gain of each mode."


def _assumption(status: Findings, topic: str) -> str:
    return dict(zip(status.assumption_topics, status.assumptions, strict=False)).get(topic, "")


def _budget(view: View, status: Findings) -> list[str]:
    """The error budget's sum, and the limits on the effects that the run could not measure."""
    if not (view.budget_is_certified and (total := budget_line(status))):
        return []
    names = _listed([entry.name for entry in status.systematics if not is_only_reported(entry)])
    subject = f"For {status.systematics_of}, they" if status.systematics_of else "They"
    rows = zip(view.budget, status.systematics, strict=True)
    unmeasured = (row for row, entry in rows if row.detail and (row.origin != "measured" or is_only_reported(entry)))
    return [
        f"We subtracted the largest contribution of these systematic effects: {names}.",
        f"{subject} could explain {total}.",
        *(f"The result {row.detail}." for row in unmeasured),
    ]


def _listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
