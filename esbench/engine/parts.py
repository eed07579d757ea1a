"""Cutting the graph into small parts, as many as the coarse solve can afford."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from esbench.engine.fill import Elimination, by_minimum_degree, inverse, symmetric_pattern
from esbench.engine.matrix import ScaledMatrix
from esbench.kernels import matching
from esbench.kernels.arrays import GROUP, STRIP
from esbench.kernels.csr import Csr

# Rows for each column of Z in the mean part, at the least. Every part costs an eigenproblem in
# setting up, which a matrix of many parts notices.
ROWS_PER_COLUMN, _MOST_SMALL_PARTS = 12, 2000
# The coarse factor may have this share of the entries that stand for an iteration's cost, and
# making it may take this many multiplications for each of them.
FILL, WORK = 0.6, 250
_ENTRIES_FOR_VECTORS = 4  # for each row


@dataclass(frozen=True, eq=False)
class Parts:
    """Numbered in the order in which the coarse matrix is best factorised."""

    of_node: np.ndarray
    touching: sparse.csr_array  # the pattern of the coarse matrix, by parts
    columns: int  # of Z, for each part

    @property
    def count(self) -> int:
        return self.touching.shape[0]

    def of_row(self, matrix: ScaledMatrix) -> np.ndarray:
        return self.of_node[matrix.slot // matrix.size]


def columns_for(entries_a_row: float) -> int:
    """Longer rows can afford more, and come from problems with more kinds of slow mode."""
    return GROUP * (1 + int(np.searchsorted([12, 28], entries_a_row)))


def cut_into_parts(matrix: ScaledMatrix, columns: int, shares: int = 1) -> Parts:
    """The finest level of the matching whose coarse matrix is cheap beside an iteration.

    If the matrix is one of several `shares`, their joint coarse matrix takes more work a row.
    """
    iteration = matrix.entries / 2 + _ENTRIES_FOR_VECTORS * matrix.n
    rows = ROWS_PER_COLUMN * columns
    rows *= 1 if matrix.n < _MOST_SMALL_PARTS * rows else 2
    for of_node, count, edges in _levels(matrix, rows):
        if (count + 2 * edges.nnz) * columns**2 > FILL * iteration and count > matrix.blocks:
            continue  # too dear even with little fill
        parts, factor = _ordered(matrix, of_node, edges, columns)
        if (
            factor.fill * columns**2 <= FILL * iteration
            and factor.multiplications * columns**3 * shares <= WORK * iteration
        ):
            return parts
    return _ordered(matrix, of_node, edges, columns)[0]


def parts_as_given(matrix: ScaledMatrix, of_row: np.ndarray, columns: int) -> Parts:
    """Parts that were made for another layout. They are cut where they cross into another block."""
    graph, block = _node_graph(matrix)
    labels = np.zeros(len(block), np.int64)
    labels[matrix.slot // matrix.size] = of_row
    found, of_node = np.unique(labels * matrix.blocks + block, return_inverse=True)
    of_node = of_node.astype(np.int32)
    return _ordered(matrix, of_node, _contracted(graph, of_node, len(found)), columns)[0]


def _levels(
    matrix: ScaledMatrix, least_rows: int
) -> Iterator[tuple[np.ndarray, int, sparse.csr_array]]:
    """Ever coarser groupings of the nodes, with the edges between groups inside a block."""
    graph, block = _node_graph(matrix)
    size = np.full(len(block), matrix.size, np.int32)
    groupings, largest = [], 2 * least_rows
    while True:
        vertices = len(size)
        heaviest = np.zeros(vertices, np.float32), np.full(vertices, -1, np.int32)
        matching.find_heaviest(graph, size, *heaviest)
        group, group_size = np.full(vertices, -1, np.int32), np.zeros(vertices, np.int32)
        count = matching.match(graph, size, block, heaviest, largest, group, group_size)
        edges = _contracted(graph, group, count)
        graph, size = (
            Csr(edges.indptr.astype(np.int64), edges.indices, edges.data),
            group_size[:count],
        )
        block, within = np.empty(count, np.int32), block
        block[group] = within
        groupings.append(group)
        if count * least_rows <= matrix.length or count > 0.8 * vertices:
            while len(groupings) > 1:
                groupings[-2:] = [groupings[-1][groupings[-2]]]
            yield groupings[0], count, edges
            if count == matrix.blocks or largest > 8 * matrix.length:
                return
            largest = min(2 * largest, 2**31 - 1)


def _node_graph(matrix: ScaledMatrix) -> tuple[Csr, np.ndarray]:
    """The edges within the blocks, and the block of each node."""
    tiles = matrix.tiles
    column, weight = np.empty(tiles.start[-1], np.int32), np.empty(tiles.start[-1], np.float32)
    matching.weigh_tiles(tiles, column, weight)
    column[-1] = 0  # the last link leads nowhere
    blocks = np.arange(matrix.blocks, dtype=np.int32)
    return Csr(tiles.start, column, weight), np.repeat(blocks, np.diff(tiles.block_start))


def _contracted(graph: Csr, group: np.ndarray, count: int) -> sparse.csr_array:
    low, high, weight = (
        np.empty(len(graph.value), kind) for kind in (np.int32, np.int32, np.float32)
    )
    found = matching.list_edges(graph, group, low, high, weight)
    return sparse.csr_array((weight[:found], (low[:found], high[:found])), shape=(count, count))


def _ordered(
    matrix: ScaledMatrix, of_node: np.ndarray, edges: sparse.csr_array, columns: int
) -> tuple[Parts, Elimination]:
    """The parts in minimum-degree order, and the size of their factor."""
    couplings, inside = matrix.couplings, edges.tocoo()
    nodes = (couplings.strip[:, None] * STRIP + np.arange(STRIP)).ravel()
    here = np.r_[inside.row, np.repeat(of_node[nodes], np.diff(couplings.start))]
    there = np.r_[inside.col, of_node[couplings.column]]
    pattern = symmetric_pattern(sparse.csr_array((np.ones(len(here)), (here, there)), edges.shape))
    factor = by_minimum_degree(pattern)
    order = inverse(factor.place)
    touching = pattern[order][:, order]
    touching.sort_indices()
    return Parts(factor.place[of_node].astype(np.uint32), touching, columns), factor
