"""The kernel's moments in plain NumPy."""

import numpy as np

from labgme.moments.layout import FACTORS, monomials_of


def _factors(shots, dtype):
    x, y = (np.ascontiguousarray(part.T, dtype) for part in (shots.real, shots.imag))
    return {"x": x, "y": y, "n": x * x + y * y}


def one_by_one(layout, shots, dtype=np.float32, chunk=2**15):
    """Each moment as a product of contiguous rows, in chunks that stay in the cache."""
    sums = np.zeros(len(layout.monomials))
    sums[0] = len(shots)
    for start in range(0, len(shots), chunk):
        factors = _factors(shots[start : start + chunk], dtype)
        for column, monomial in enumerate(layout.monomials[1:], 1):
            product, *others = (factors[letter][mode] for mode, code in monomial for letter in FACTORS[code])
            for row in others:
                product = product * row
            sums[column] += product.sum()
    return sums


def by_matrix_products(layout, shots, chunk=2**11):
    """Each largest cell's moments as one float32 matrix product of two half-tables per chunk."""
    members = {cell: set(monomials_of(cell)) for cell in layout.cells}
    cells = [cell for cell in layout.cells if not any(members[cell] < other for other in members.values())]
    column_of = {monomial: column for column, monomial in enumerate(layout.monomials)}
    columns = {cell: [column_of[one] for one in monomials_of(cell)] for cell in (*cells, *layout.single_cells)}
    sums = {}
    for start in range(0, len(shots), chunk):
        factors = _factors(shots[start : start + chunk], np.float32)
        rows = np.stack([np.ones_like(factors["x"]), *factors.values()], axis=1)
        own = rows @ rows.transpose(0, 2, 1)
        found = dict(
            zip(layout.single_cells, own[:, [0, 0, 0, 0, 1, 1, 1, 2, 3], [0, 1, 2, 3, 1, 2, 3, 3, 3]], strict=True)
        )
        for cell in cells:
            found[cell] = (_table(rows, cell[: len(cell) // 2]) @ _table(rows, cell[len(cell) // 2 :]).T).ravel()
        sums = {cell: sums.get(cell, 0) + part.astype(float) for cell, part in found.items()}
    result = np.zeros(len(layout.monomials))
    for cell, part in sums.items():
        result[columns[cell]] = part
    return result


def _table(rows, half):
    (mode, size), *rest = half
    return (rows[mode, :size, None] * _table(rows, rest)).reshape(-1, rows.shape[2]) if rest else rows[mode, :size]
