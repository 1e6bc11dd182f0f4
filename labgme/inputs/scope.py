"""Refusals for data that labgme does not analyse, so that nobody looks for a fault in the file's format."""

import re

from labgme.formats.text import folded

PAULI_ONLY = "labgme takes only Pauli settings, in which each qubit is measured along X, Y or Z"
PARITY_SCAN = f"looks like a parity scan or another sweep of an angle, which labgme does not analyse: {PAULI_ONLY}"
TOMOGRAPHY = (
    "looks like a density matrix, and labgme does no tomography: give the measured counts or Pauli values instead"
)
RANDOM_STABILIZERS = "labgme does not estimate the fidelity from randomly drawn stabilizers"

_ANGLE = re.compile(r"parity|phase|angle|theta|^phi|[φϕθ]")
_DENSITY_MATRIX = re.compile(r"^rho(?:$|[0-9(\[]|re|im)|densitymatrix|ρ")
_ROTATED_SETTING = re.compile(r"cos|sin|phi|theta|pi|[φϕθπ]|[0-9]\.[0-9]|^R[XYZ]", re.IGNORECASE)
_SEPARATORS = re.compile(r'[\t;,|"{}:\n]+')
_HEAD = 20_000  # characters, which hold the header of a table or the first keys of JSON


def other_measurement(text: str) -> str | None:
    """Why a file in which no values and no counts were found is not for labgme, if that shows."""
    names = [folded(cell) for cell in _SEPARATORS.split(text[:_HEAD])]
    if any(map(_DENSITY_MATRIX.search, names)) or _is_matrix_of_qubits(text):
        return TOMOGRAPHY
    return PARITY_SCAN if any(map(_ANGLE.search, names)) else None


def is_rotated_setting(label: str) -> bool:
    """Whether a label that is no Pauli string names an angle, as `M(0.39)` or `cos(phi)X+sin(phi)Y` does."""
    return bool(_ROTATED_SETTING.search(label))


def _is_matrix_of_qubits(text: str) -> bool:
    """Whether the text is nothing but 2^n rows of 2^n numbers, with n of at least 2."""
    rows = [line for line in text.split("\n") if line.strip() and not line.startswith("#")]
    size = len(rows)
    if size < 4 or size & (size - 1) or re.search(r"[a-df-hk-z]", rows[0], re.IGNORECASE):
        return False
    return len(re.split(r"[\s;,]+", rows[0].strip())) == size
