"""The data behind each figure of a run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from labgme._types import Json
from labgme.analysis.trace import Progress
from labgme.theory.pauli import letters_of
from labgme.theory.target import Target, Term
from labgme.values.estimate import Estimate
from labgme.wording.blocks import map_edges
from labgme.wording.readings import sharpest_stabilizers, shown_terms
from labgme.wording.view import View

#: Up to this many modes, GME is what labs certify.
_FEW_MODES = 8
_UNMEASURED = Estimate(math.nan, math.nan)
_TERM_COLUMNS = ("pauli", "vertices", "sign", "stabilizer_value", "stderr")

COLUMNS: Mapping[str, Sequence[str]] = {
    "map": ("first_mode", "second_mode", "block_modes", "concurrence"),
    "localizable": ("length", "modes", "concurrence"),
    "graph": _TERM_COLUMNS,
    "terms": _TERM_COLUMNS,
    "stabilizers": _TERM_COLUMNS,
    "photons": ("mode", "photons", "stderr"),
    "margin": ("shots", "margin", "stderr"),
    "evidence": ("shots", "evidence"),
    "k": ("shots", "certified_k"),
    "depth": ("shots", "depth"),
}


@dataclass(frozen=True)
class Series:
    """The data of a run's figures, as rows with their `COLUMNS`. Stabilizer values carry their sign: +1 is ideal."""

    target: Target
    view: View
    trace: Sequence[Progress]

    @property
    def names(self) -> list[str]:
        """The figures of this run. The further stabilizers are left out at wrong phases, which spoil their values."""
        status = self.view.status
        # Where GME of a few modes is the goal, a map adds little unless some blocks are all that is certified.
        mapped = status and (
            status.goal or self.target.modes > _FEW_MODES or (self.view.blocks and not self.view.goal_met)
        )
        optional = {
            **dict.fromkeys(("map", "localizable"), mapped),
            "depth": mapped and all(point.depth for point in self.trace),
            "stabilizers": status and status.stabilizers and not status.aligned_terms,
            "photons": status and status.photons,
        }
        return [name for name in COLUMNS if optional.get(name, True)]

    def rows(self, name: str) -> list[Json]:
        return [dict(zip(COLUMNS[name], row, strict=True)) for row in self._values(name)]

    def history(self) -> list[Progress]:
        """The trace, carried on to the status."""
        points, now = [point for point in self.trace if point.shots > 0], self.view.status
        if points and now and now.shots > points[-1].shots:
            points.append(Progress(now.shots, now.certified_k, now.evidence, now.margin, now.depth))
        return points

    def _values(self, name: str) -> Sequence[Sequence[object]]:
        status = self.view.status
        if name in ("graph", "terms"):
            known = shown_terms(status) if status else {}
            return [_signed(term, known.get(term.label, _UNMEASURED)) for term in self.target.terms]
        if status is None:
            return []
        if name == "map":
            return map_edges(self.view.blocks, self.view.localizable, self.target.edges)
        if name == "localizable":
            return [(len(one.modes), " ".join(map(str, one.modes)), one.concurrence) for one in self.view.localizable]
        if name == "stabilizers":
            return [_signed(_term_of(self.target, label), one) for label, one in sharpest_stabilizers(status).items()]
        if name == "photons":
            return [(mode, one.value, one.stderr) for mode, one in enumerate(status.photons)]
        if name == "margin":
            margins = ((point.shots, point.margin.value, point.margin.stderr) for point in self.history())
            return [row for row in margins if math.isfinite(sum(row))]
        if name == "evidence":
            return [(point.shots, point.evidence) for point in self.history() if math.isfinite(point.evidence)]
        stands = self.view.certified_k is not None
        if name == "depth":
            return [(point.shots, point.depth) for point in self.history() if stands]
        return [(point.shots, point.certified_k) for point in self.history() if stands and point.certified_k]


def _signed(term: Term, estimate: Estimate) -> tuple[object, ...]:
    return term.label, " ".join(map(str, term.vertices)), term.sign, term.sign * estimate.value, estimate.stderr


def _term_of(target: Target, label: str) -> Term:
    """The stabilizer with this label. A vertex's generator is in it unless the graph's own Z acts there."""

    def is_own_z(mode: int, letter: str) -> bool:
        if target.frame and target.is_clifford:
            return target.frame[mode][2]["XYZ".index(letter)] != 0
        return letter == "Z"

    return target.stabilizer(mode for mode, letter in letters_of(label).items() if not is_own_z(mode, letter))
