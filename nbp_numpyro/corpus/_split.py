"""Dividing each document's tokens between training and testing."""

from fractions import Fraction
from numbers import Real

import numpy as np
from scipy import sparse


def training_lengths(lengths: np.ndarray, fraction: float) -> np.ndarray:
    """Return max(ceil(fraction * length) - 1, 1) for each length, and 0 for an empty document."""
    if not isinstance(fraction, Real) or not 0 < fraction < 1:
        raise ValueError(
            "fraction is the share of tokens to train on and must lie strictly between 0 and 1, "
            f"not {fraction!r}."
        )
    # In floating point 0.28 * 25 exceeds 7, and its ceiling would be 8.
    ratio = Fraction(str(fraction)).limit_denominator(10**9)
    ceiling = -(-ratio.numerator * lengths.astype(np.int64) // ratio.denominator)
    return np.minimum(np.maximum(ceiling - 1, 1), lengths)


def draw_training_counts(counts: sparse.csr_array, fraction: float, seed: int) -> np.ndarray:
    """Draw how many tokens of each stored entry go to training, shape (entry,).

    Each run of entries is halved, and a hypergeometric draw shares its quota between the
    halves. That is a uniform choice of tokens, with no array as long as the tokens.
    """
    rng = np.random.default_rng(seed)
    before = np.concatenate([[0], np.cumsum(counts.data, dtype=np.int64)])
    start, stop = counts.indptr[:-1], counts.indptr[1:]
    quota = training_lengths(before[stop] - before[start], fraction)
    chosen = np.zeros_like(counts.data)
    while len(quota):
        single = stop - start == 1
        chosen[start[single]] = quota[single]
        wide = ~single & (quota > 0)
        start, stop, quota = start[wide], stop[wide], quota[wide]
        middle = start + (stop - start) // 2
        left = rng.hypergeometric(
            before[middle] - before[start], before[stop] - before[middle], quota
        )
        start, stop = np.concatenate([start, middle]), np.concatenate([middle, stop])
        quota = np.concatenate([left, quota - left])
    return chosen
