"""How a run is put in words, the same in the terminal, the export and the report."""

import math
import unicodedata
from datetime import datetime

from labgme.values.estimate import Estimate

_UNSAFE_CATEGORIES = {"Cc", "Cs", "Zl", "Zp"}
_DIRECTION_OVERRIDES = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")

ENDINGS = {
    None: "unfinished",
    "certified": "goal met",
    "budget": "budget spent",
    "exhausted": "no more shots",
    "assumption_failed": "assumption failed",
    "interrupted": "interrupted",
    "fault": "fault",
}


def printable(text: object) -> str:
    """`text` with escapes for the characters that would move a cursor, colour a terminal or reverse a line."""
    return "".join(ascii(character)[1:-1] if _unsafe(character) else character for character in str(text))


def verdict_words(
    certified_k: int | None,
    certified_partition: str | None = None,
    *,
    failed: bool = False,
    depth: int = 1,
    inseparable: bool = False,
) -> str:
    """The verdict in a word or a few."""
    if failed:
        return "withheld"
    parts = ["GME"]
    if certified_k != 2:
        claims = {f"depth {depth}": depth > 1, "inseparable": inseparable, f"{certified_k}-inseparable": certified_k}
        parts = [words for words, holds in claims.items() if holds]
    if certified_partition:
        parts.append(f"inseparable across {certified_partition}")
    return ", ".join(parts) or "undecided"


def bounds_words(method: str) -> str:
    """What the method behind the separability bounds means for a user."""
    return "proven, but not exact" if method.startswith("lower bound") else "exact"


def ending_of(stop_reason: str | None) -> str:
    return ENDINGS.get(stop_reason, str(stop_reason))


def local_time(stamp: str) -> str:
    """A stored time on this computer's clock, to the minute."""
    try:
        return f"{datetime.fromisoformat(stamp).astimezone():%Y-%m-%d %H:%M}"
    except ValueError:
        return stamp


def with_error(estimate: Estimate) -> str:
    """`0.912 ± 0.034`, to two digits of the error."""
    if not (math.isfinite(estimate.value) and math.isfinite(estimate.stderr)):
        return "not yet known"
    if estimate.stderr >= 1e4:
        return f"{estimate.value:.1e} ± {estimate.stderr:.1e}"
    places = min(max(1 - math.floor(math.log10(estimate.stderr)), 0), 9) if estimate.stderr > 0 else 3
    return f"{estimate.value:.{places}f} ± {estimate.stderr:.{places}f}"


def at_least(bound: float) -> str:
    """A lower bound to three places, rounded down so that it stays one."""
    places = 4 if 0 < bound < 0.001 else 3
    return f"{math.floor(bound * 10**places) / 10**places:.{places}f}"


def _unsafe(character: str) -> bool:
    if " " <= character <= "~":
        return False
    return (
        unicodedata.category(character) in _UNSAFE_CATEGORIES
        or unicodedata.bidirectional(character) in _DIRECTION_OVERRIDES
    )


def scientific(count: float) -> str:
    """`12,500`, or `1.25 × 10⁶` from a million on."""
    if count < 1e6:
        return f"{count:,.0f}"
    mantissa, _, exponent = f"{count:.2e}".partition("e")
    return f"{float(mantissa):g} × 10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
