"""Partial transposition, as a linear map on the distribution of syndromes.

Transposing one side turns the sign of each stabilizer that has an odd number of Y on that side.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from labgme._types import Edge, Partition
from labgme.proof.cosets import signs_of
from labgme.theory.gf2 import bits
from labgme.theory.group import products
from labgme.theory.pauli import letters_of
from labgme.theory.target import Target


@lru_cache(maxsize=32)
def transpositions(edges: tuple[Edge, ...], partitions: tuple[Partition, ...]) -> sparse.csr_array:
    """The map from multipliers Q to Σ T Q, where T runs over the groupings of a partition's blocks in two.

    Its rows run over the syndromes, one partition after another.
    """
    target = Target(edges)
    every = np.arange(1 << target.modes)
    walsh = signs_of(every, every)
    letters = (letters_of(target.stabilizer(bits(subset)).label) for subset in every.tolist())
    y_modes = [sum(1 << mode for mode, letter in own.items() if letter == "Y") for own in letters]
    turned = signs_of(y_modes, every)
    by_side = [sparse.csr_array(walsh * turned[:, side] @ walsh / len(every)) for side in every]
    sums = []
    for partition in partitions:
        # Transposing the other side is the same map, so the first block is never transposed.
        sides = products(sum(1 << mode for mode in block) for block in partition[1:])[1:]
        sums.append(sparse.hstack([by_side[side] for side in sides]))
    return sparse.csr_array(sparse.block_diag(sums))
