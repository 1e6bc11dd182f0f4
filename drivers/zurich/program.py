"""Sequencer programs.

Results carry no labels, so the generated program ties the labels to one trigger: every signal and reference call of
a cycle follows it at a fixed delay. A lost trigger then costs a whole cycle and shifts nothing. Only the first channel
listens to the trigger, and passes it on. So all channels begin on the same cycle, and one that misses a cycle never
completes its block.
"""

import re
from pathlib import Path

from labgme.drivers.zurich.cycle import Call, Channel, CyclePlan
from labgme.drivers.zurich.limits import MIN_WAIT
from labgme.errors import InputError

#: The UHFQA refuses a `playZero` of twice this length.
_LONG_WAIT = 2**16


def program_for(plan: CyclePlan, channel: Channel, *, uhf: bool, own: Path | None = None) -> str:
    """The text for one channel: the constants CYCLES and CHANNEL, then the generated loop or the user's own."""
    constants = f"const CYCLES = {plan.cycles}; const CHANNEL = {channel.index}; "
    if own is not None:
        return constants + _read(own)  # On the same line, so that the compiler's line numbers are the file's.
    body = ["waitDigTrigger(1, 1);" if uhf else "waitDigTrigger(1);"]
    relays = len(plan.channels) > 1 and channel is plan.channels[0]
    # Each call is made early by the device's least integration delay, so that its window opens on time.
    starts = [call.start - plan.limits.delay for call in channel.calls]
    body += ["setTrigger(1);"] * relays + _wait(starts[0])
    # The leading channel ends last, so that the others are waiting when it passes a trigger on.
    ends = [*starts[1:], plan.length + 8 * MIN_WAIT * relays]
    for call, start, end in zip(channel.calls, starts, ends, strict=True):
        # `startQA` takes effect when the `playZero` before it begins.
        first, *rest = _wait(end - start)
        body += [first, _start_qa(call, uhf), *["setTrigger(0);"] * (relays and call is channel.calls[0]), *rest]
    # This blocks until the last window has closed, so that no trigger is taken during the cycle.
    body += _wait(MIN_WAIT)
    return "\n".join([constants.strip(), "repeat (CYCLES) {", *(f"  {line}" for line in body), "}", ""])


def _wait(samples: int) -> list[str]:
    whole = (samples - MIN_WAIT) // _LONG_WAIT
    return [f"playZero({length});" for length in [_LONG_WAIT] * whole + [samples - whole * _LONG_WAIT]]


def _start_qa(call: Call, uhf: bool) -> str:
    units = sorted(call.units.values())
    if uhf:
        units = [2 * unit + part for unit in units for part in (0, 1)]
    mask = " | ".join(f"QA_INT_{unit}" for unit in units)
    holds = f"{'reference' if call.reference else 'signal'} of modes {', '.join(map(str, call.units))}"
    return f"startQA({'' if uhf else 'QA_GEN_NONE, '}{mask}, false);  // {holds}"


def _read(path: Path) -> str:
    try:
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read the program {path} ({error}): give a UTF-8 text file") from None
    code = re.sub(r"//[^\n]*|/\*.*?\*/", "", text, flags=re.DOTALL)
    if not re.search(r"\bCYCLES\b", code) or "startQA" not in code:
        raise InputError(f"the program {path} must call startQA within repeat (CYCLES) {{ ... }}: add what is missing")
    if any(float(count) >= 2**31 for count in re.findall(r"repeat\s*\(\s*(\d+(?:e\d+)?)\s*\)", code)):
        raise InputError(f"the program {path} repeats 2^31 times or more, which the compiler wraps: use CYCLES")
    return text
