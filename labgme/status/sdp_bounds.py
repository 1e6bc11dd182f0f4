"""Lower bounds on the terms that a run does not measure, by the same SDP as for a table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from labgme._types import Floats
from labgme.errors import RunFault
from labgme.theory.sdp import NoStateFits, sdp_lower_bound
from labgme.values.estimate import Estimate

#: Noisy values may fit no state at all. The SDP then allows each so many of its standard errors, as few as will do.
_LEEWAYS = (0, 1, 2, 4, 16, 256)


class SdpBounds(Mapping[str, Estimate]):
    """A bound on the size of each `unmeasured` term. The SDP is slow, so it is solved when a bound is first read."""

    def __init__(self, unmeasured: Sequence[str], measured: Mapping[str, Estimate], covariance: Floats) -> None:
        """`covariance` is that of the `measured` values, in their order."""
        self._unmeasured, self._measured, self._covariance = unmeasured, measured, covariance

    def __getitem__(self, label: str) -> Estimate:
        return self._solved[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._unmeasured)

    def __len__(self) -> int:
        return len(self._unmeasured)

    def __repr__(self) -> str:
        return repr(self._solved)

    @cached_property
    def _solved(self) -> dict[str, Estimate]:
        return {label: self._bound(label) for label in self._unmeasured}

    def _bound(self, label: str) -> Estimate:
        """The error follows from the bound's sensitivities, which are its derivatives by the measured values."""
        for sigmas in _LEEWAYS:
            intervals = {name: (term.value, sigmas * term.stderr) for name, term in self._measured.items()}
            with suppress(NoStateFits, RunFault):
                bound = sdp_lower_bound([label], intervals)
                slopes = np.array([bound.sensitivities[name] for name in intervals])
                return Estimate(bound.value, math.sqrt(max(slopes @ self._covariance @ slopes, 0)))
        return Estimate(math.nan, math.nan)
