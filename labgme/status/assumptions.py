"""What a certificate rests on, a sentence each."""

from labgme.analysis.analysis import Analysis

_NO_PROOF = "Beyond one photon, a numerical search found {} that passes; a search is no proof."
_CLASSICAL = "no classical light of up to 2 photons per mode"
_GUARDS = {
    "classical": _NO_PROOF.format(_CLASSICAL),
    "two photons": _NO_PROOF.format(f"{_CLASSICAL}, and no separable state of up to 2 photons per mode,"),
    "proven": f"Beyond the proof, a numerical search found {_CLASSICAL} in the mean that passes.",
}
_ONLY_BLOCKS = "That proof reaches 6 modes, so only blocks of at most 6 modes with their neighbours are tested."
_SMALL_BLOCKS = (
    "For a block of up to 6 modes with its neighbours, it also covered separable states of 2 photons per mode."
)


def assumptions_of(analysis: Analysis) -> dict[str, str]:
    """The sentences by their topic."""
    settings, spread = analysis.design.settings, analysis.design.gain_uncertainty.max()
    stated = settings.systematics.model_dump(exclude_none=True)
    bounds = ", ".join(f"{name.replace('_', ' ')} {size:g}" for name, size in stated.items())
    amplifier = "The amplifier is linear. Its noise does not depend on the state, and is the same in the reference."
    if analysis.known is None or analysis.known.chain:
        amplifier += " The only exceptions are the effects in the error budget."
    if analysis.design.control:
        amplifier += " The amplifier has not changed since the calibration."
    gain = f"The gain is within {100 * spread:.3g} % of the stated one. Any chance that it is not adds to alpha."
    sentences = {"photons": _photons(analysis), "gain": gain if spread else "The gain is exactly as stated."}
    sentences["amplifier"] = amplifier + (f" These effects are stated to be at most: {bounds}." if bounds else "")
    if settings.noise == "independent":
        sentences["noise"] = "The noise of different modes is independent."
    return sentences | {
        "groups": "Groups of consecutive shots are independent, and their means follow a normal distribution."
    }


def _photons(analysis: Analysis) -> str:
    guard, tolerance = analysis.design.guard, analysis.design.settings.multiphoton_tolerance
    ignored = f" (<a†²a²> up to {tolerance:g} is ignored)" if tolerance else ""
    if guard is None:
        return f"Each mode holds at most one photon{ignored}; only a gross violation would show."
    if any(map(analysis.evidence.has_unguarded_bets, range(len(analysis.design.claims)))):
        return f"Each mode holds at most one photon{ignored}; the run began before second photons were charged."
    searched = _GUARDS[guard]
    if guard == "classical" and analysis.survey:
        searched += f" {_SMALL_BLOCKS}"
    if not analysis.design.reaches_all_modes:
        searched += f" {_ONLY_BLOCKS}"
    proven = "up to 2 photons" if guard == "proven" else "at most one photon"
    return (
        f"The proof holds for {proven} per mode. Second photons are charged: a multiple of each mode's measured "
        f"<a†²a²> is subtracted from the violation of the witness{ignored}. {searched}"
    )
