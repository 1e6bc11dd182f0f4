"""Covariance matrices of Pauli values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from labgme._types import Floats
from labgme.errors import InputError
from labgme.formats.table import Row, find_table
from labgme.formats.text import PathLike, folded, is_json, located, number_in, parse_json, quoted, read_text, trimmed
from labgme.inputs.labels import is_label, refuse_repeats, signed_labels
from labgme.theory.target import Target

MAX_MEGABYTES = 128  # the file is read whole, so this bounds the memory
#: How far rounding in the file may take a correlation matrix from symmetric and positive.
_ROUNDING = 1e-3


def read_covariance(
    path: PathLike,
    labels: Sequence[str],
    target: Target,
    *,
    qiskit_order: bool = False,
    stderrs: Mapping[str, float] | None = None,
) -> Floats:
    """The covariance of the values with the canonical `labels`, in their order, from a labelled CSV or JSON matrix.

    If the values came with `stderrs`, the diagonal must agree with them.
    """
    with located(path):
        text = read_text(path, megabytes=MAX_MEGABYTES)
        names, rows = _from_json(parse_json(text)) if is_json(text) else _from_text(text)
        written = [(f"column {number}", name) for number, name in enumerate(names, 1)]
        signs, found = zip(*signed_labels(written, target, qiskit_order=qiskit_order, notes=[]), strict=True)
        refuse_repeats([place for place, _ in written], found)
        if lacking := [label for label in labels if label not in found]:
            raise InputError(f"has no column for {lacking[0]}: the matrix must cover every value")
        order = [found.index(label) for label in labels]
        matrix = (_numbers(rows, len(names)) * np.outer(signs, signs))[np.ix_(order, order)]
        return _checked(matrix, labels, stderrs)


def _from_text(text: str) -> tuple[list[str], list[Row]]:
    table = find_table(text, lambda names: 2 * sum(map(is_label, names)) >= max(len(names), 2))
    if table is None:
        raise InputError("has no header of labels: write the Pauli label of each column above it, such as X0Z1,Z0X1")
    columns = [at for at, name in enumerate(table.header) if is_label(name)]
    names = [table.header[at] for at in columns]
    rows = [Row(place, [cells[at] for at in columns]) for place, cells in table.rows]
    row_names = [next(filter(is_label, cells), "").upper() for _, cells in table.rows]
    if not any(row_names):
        return names, rows
    for row, name in zip(rows, row_names, strict=True):
        if not name:
            raise InputError(f"{row.place} has no label, though other rows do: label it, or remove it")
    if sorted(row_names) != sorted(name.upper() for name in names):
        raise InputError("the rows and the columns have different labels: give each label one row and one column")
    return names, [rows[row_names.index(name.upper())] for name in names]


def _from_json(document: Any) -> tuple[list[str], list[Row]]:
    members = {folded(key): value for key, value in document.items()} if isinstance(document, dict) else {}
    names, matrix = members.get("labels"), members.get("covariance")
    if not (
        names and isinstance(names, list) and isinstance(matrix, list) and all(isinstance(r, list) for r in matrix)
    ):
        raise InputError('is not a labelled matrix: write {"labels": ["X0Z1", ...], "covariance": [[...], ...]}')
    rows = [Row(f"row {number}", [trimmed(str(cell)) for cell in row]) for number, row in enumerate(matrix, 1)]
    return [str(name) for name in names], rows


def _numbers(rows: list[Row], size: int) -> Floats:
    if len(rows) != size or any(len(row.cells) != size for row in rows):
        raise InputError(f"is not square: {size} labels need {size} rows of {size} numbers")
    matrix = np.empty((size, size))
    for at, (place, cells) in enumerate(rows):
        numbers = [number_in(cell) for cell in cells]
        if None in numbers:
            raise InputError(f"{place}: {quoted(cells[numbers.index(None)])} is not a finite number: fill every cell")
        matrix[at] = numbers
    return matrix


def _checked(matrix: Floats, labels: Sequence[str], stderrs: Mapping[str, float] | None) -> Floats:
    variances = matrix.diagonal()
    if variances.min() < 0:
        raise InputError(f"the variance of {labels[int(variances.argmin())]} is negative: give a covariance matrix")
    if (variances == 1).all():
        raise InputError("has ones on its diagonal, like a correlation matrix: multiply it by the standard errors")
    errors = np.sqrt(variances)
    for label, error in zip(labels, errors, strict=True):
        if stderrs and abs(error - stderrs[label]) > 0.1 * stderrs[label]:
            raise InputError(
                f"gives {label} a standard error of {error:.3g}, but the values give {stderrs[label]:.3g}: "
                "use the covariance of the mean values"
            )
    scale = np.where(errors > 0, errors, 1e-12)
    correlation = matrix / np.outer(scale, scale)
    if (skew := abs(correlation - correlation.T)).max() > _ROUNDING:
        first, second = divmod(int(skew.argmax()), len(labels))
        raise InputError(f"is not symmetric in {labels[first]} and {labels[second]}: give the whole matrix")
    least = float(np.linalg.eigvalsh((correlation + correlation.T) / 2)[0])
    if not least >= -_ROUNDING:
        raise InputError("is not positive semidefinite, so it is no covariance: check it, and write more digits")
    # What rounding took from an eigenvalue goes back on the diagonal, which only widens the errors.
    return np.asarray((matrix + matrix.T) / 2 + max(0.0, -least) * np.diag(variances))
