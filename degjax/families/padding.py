"""Paths of many lengths, padded into blocks of a few shapes."""

import numpy as np
from jaxtyping import Int

from degjax.numerics.batching import bucket


def tables(
    path: Int[np.ndarray, " rows"], paths: int, by_unit: bool, uniform: bool = False, block: int = 8192
) -> list[tuple[Int[np.ndarray, " paths"], Int[np.ndarray, "paths rows"]]]:
    """For each block, its paths and their rows, with -1 for padding.

    A block has at most `block` rows, unless one path has more. If `uniform`, all blocks have one shape.
    """
    order = np.argsort(path, kind="stable")
    counts = np.bincount(path, minlength=paths)
    first, owner = np.cumsum(counts) - counts, np.arange(paths)
    if not by_unit:
        # Rows are then independent, so a long path can be cut.
        parts = -(-counts // block)
        owner = np.repeat(owner, parts)
        skip = (np.arange(len(owner)) - np.repeat(np.cumsum(parts) - parts, parts)) * block
        first, counts = first[owner] + skip, np.minimum(counts[owner] - skip, block)
    widest = bucket(int(counts.max())) if by_unit else bucket(int(counts.max()), 32, 4)
    widths = np.full(len(counts), widest)
    if not uniform and widest * len(counts) > max(4 * counts.sum(), block):
        widths = np.minimum(4 ** np.ceil(np.log2(np.maximum(counts, 1)) / 2).astype(int), widest)
    found = []
    for width in np.unique(widths):
        members = np.flatnonzero(widths == width)
        height = min(bucket(len(members), 16 if by_unit else 1), max(block // width, 1))
        padded = np.pad(members, (0, -len(members) % height), constant_values=-1)
        for chosen in padded.reshape(-1, height):
            slot = np.arange(width)
            real = (slot < counts[chosen, None]) & (chosen[:, None] >= 0)
            rows = np.where(real, order[np.where(real, first[chosen, None] + slot, 0)], -1)
            found.append((np.where(chosen >= 0, owner[chosen], -1), rows))
    return found
