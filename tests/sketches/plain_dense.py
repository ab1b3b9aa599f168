"""The dense-subgraph methods as their pseudocode has them: one edge and one line at a time."""

import itertools
import math

import numpy as np

from burstwatch.sketches.higher_order import HigherOrderSketch

CLEARLY = 1 + 1e-9


def density(matrix, rows, columns):
    return matrix[np.ix_(rows, columns)].sum() / math.sqrt(len(rows) * len(columns))


def densest_by_brute_force(matrix):
    """The best density, and its submatrix's height and width. For a set of rows, the best columns are the heaviest."""
    best = (0.0, 1, 1)
    for height in range(1, len(matrix) + 1):
        for rows in itertools.combinations(range(len(matrix)), height):
            masses = np.sort(matrix[list(rows)].sum(axis=0))[::-1].cumsum()
            best = max(
                best, *((mass / math.sqrt(height * width), height, width) for width, mass in enumerate(masses, 1))
            )
    return best


def peel(matrix):
    rows, columns = list(range(matrix.shape[0])), list(range(matrix.shape[1]))
    best = 0.0
    while rows and columns:
        best = max(best, density(matrix, rows, columns))
        block = matrix[np.ix_(rows, columns)]
        if block.sum(axis=1).min() < block.sum(axis=0).min():
            del rows[block.sum(axis=1).argmin()]
        else:
            del columns[block.sum(axis=0).argmin()]
    return best


def grow(matrix, row, column):
    rows, columns = [row], [column]
    best = matrix[row, column]
    while len(rows) + len(columns) < sum(matrix.shape):
        row_sums, column_sums = sum(matrix[:, at] for at in columns), sum(matrix[at] for at in rows)
        row_sums[rows] = column_sums[columns] = -np.inf
        if row_sums.max() > column_sums.max():
            rows.append(row_sums.argmax())
        else:
            columns.append(column_sums.argmax())
        best = max(best, density(matrix, rows, columns))
    return best


def grow_from_heaviest(matrix, k):
    cells = sorted(np.ndindex(matrix.shape), key=lambda cell: -matrix[cell])
    return max(grow(matrix, *cell) for cell in cells[:k])


def matrices(src, dst, weight, **size):
    hashes = HigherOrderSketch(**size)
    counts = np.zeros_like(hashes.matrices)
    for source, target, amount in zip(src, dst, weight, strict=True):
        counts[np.arange(len(counts)), hashes.bucket(source)[:, 0], hashes.bucket(target)[:, 0]] += amount
    return counts


def anoedge_g(src, dst, tick, weight, decay, **size):
    hashes = HigherOrderSketch(**size)
    earlier, this_tick = np.zeros_like(hashes.matrices), np.zeros_like(hashes.matrices)
    gaps = np.diff(tick, prepend=tick[0]).tolist()
    for rows, columns, gap, amount in zip(hashes.bucket(src).T, hashes.bucket(dst).T, gaps, weight, strict=True):
        if gap:
            earlier, this_tick = (earlier + this_tick) * decay**gap, np.zeros_like(earlier)
        this_tick[np.arange(len(rows)), rows, columns] += amount
        yield min(map(grow, earlier + this_tick, rows, columns))


def anoedge_l(src, dst, tick, weight, decay, **size):
    hashes = HigherOrderSketch(**size)
    counts, blocks = np.zeros_like(hashes.matrices), [([0], [0]) for _ in hashes.matrices]
    gaps = np.diff(tick, prepend=tick[0]).tolist()
    for rows, columns, gap, amount in zip(hashes.bucket(src).T, hashes.bucket(dst).T, gaps, weight, strict=True):
        counts *= decay**gap
        copies = max(1, math.ceil(amount))
        for _ in range(copies):
            counts[np.arange(len(rows)), rows, columns] += amount / copies
            blocks = list(map(_expand, counts, blocks, rows, columns))
        yield min(map(_likelihood, counts, blocks, rows, columns))


def _expand(matrix, block, row, column):
    grown = sorted({*block[0], row}), sorted({*block[1], column})
    return _condense(matrix, *grown) if density(matrix, *grown) > density(matrix, *block) * CLEARLY else block


def _condense(matrix, rows, columns):
    def without_lightest(lines, sums):
        lightest = lines[(sums <= sums.min() * CLEARLY).argmax()]
        return [line for line in lines if line != lightest]

    cells, best = matrix[np.ix_(rows, columns)], (rows, columns)
    shorter = without_lightest(rows, cells.sum(axis=1)), columns
    narrower = rows, without_lightest(columns, cells.sum(axis=0))
    for smaller in shorter, narrower:
        if all(smaller) and density(matrix, *smaller) > density(matrix, *best) * CLEARLY:
            best = smaller
    return best if best == (rows, columns) else _condense(matrix, *best)


def _likelihood(matrix, block, row, column):
    cells = {(at, column) for at in block[0]} | {(row, at) for at in block[1]}
    return np.mean([matrix[cell] for cell in cells])
