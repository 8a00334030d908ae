"""How far a stack of blocks can move before one of them stops being definite."""

import numpy as np

from sdpkit.backend import Array

from ._thresholds import LADDER

# Up to this many entries, the eigenvalues cost less than a few Cholesky factorisations.
_MOST_FOR_EIGENVALUES = 700


def longest_block_step(blocks: Array, limit: float) -> float:
    """A step up to `limit` that keeps each I + step·block definite, and is nearly the longest."""
    if blocks.size > _MOST_FOR_EIGENVALUES:
        limit = 1.0 / max(1.0 / limit, -1.001 * float(np.einsum("bii->bi", blocks).min()))
        if _is_inside(blocks, limit):
            return limit
        outside, inside = 0, len(LADDER)
        while inside - outside > 1:
            middle = (inside + outside) // 2
            if _is_inside(blocks, limit * LADDER[middle]):
                inside = middle
            else:
                outside = middle
        if inside < len(LADDER):
            return limit * LADDER[inside]
    least = np.linalg.eigvalsh(blocks).min()
    return 1.0 / max(1.0 / limit, -float(least))


def _is_inside(blocks: Array, step: float) -> bool:
    shifted = blocks.copy()
    shifted.reshape(len(blocks), -1)[:, :: blocks.shape[1] + 1] += 1.0 / step
    try:
        np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return False
    return True
