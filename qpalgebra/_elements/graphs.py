"""The parts into which a pattern of zeros cuts a matrix."""

import numpy as np

from qpalgebra._support.checks import Array


def connected(links: Array) -> Array:
    """A label for each row of a square matrix, equal for rows that its entries connect.

    The labels count from 0, in the order of their first rows. SciPy would first make the matrix
    sparse, which takes longer than this whole search.
    """
    joined, labels, count = (links != 0) | (links.T != 0), np.full(len(links), -1), 0
    for first in range(len(labels)):
        if labels[first] < 0:
            reached = np.array([first])
            while len(reached):
                labels[reached] = count
                reached = np.flatnonzero(joined[reached].any(axis=0) & (labels < 0))
            count += 1
    return labels
