"""Cutting the graph into the parts of local subspaces.

Parts cross no weak link, and are as small as the cost of the coarse problem allows.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from esbench.engine.fill import Elimination, by_minimum_degree, inverse, symmetric_pattern
from esbench.engine.matrix import ScaledMatrix, aligned_empty
from esbench.kernels import local_build, matching
from esbench.kernels.arrays import GROUP, STRIP, Csr, LocalProducts
from esbench.kernels.lanes import width_of

# The mean part has at least this many rows for each column of Z. That is doubled if there would be
# more than _MOST_SMALL_PARTS, since each part costs an eigenproblem at set-up.
ROWS_PER_COLUMN, _MOST_SMALL_PARTS = 12, 2000
# The cost of an iteration is counted in matrix entries. The coarse factor may have FILL times as
# many entries, and may take WORK times as many multiplications to compute.
FILL, WORK = 0.6, 250
_ENTRIES_FOR_VECTORS = 4  # an iteration's vector work, in matrix entries for each row
WEAK = 0.005  # a weaker link is not crossed; links in a uniform mesh have about 0.1
_LEAST_MASS = 1e-200


class Partition:
    """A matrix's parts and the pattern of A Z, which serve while its layout stays the same."""

    def __init__(
        self,
        matrix: ScaledMatrix,
        of_node: np.ndarray,
        touching: sparse.csr_array,
        factor: Elimination,
        columns: int,
    ) -> None:
        """The parts of `of_node` and `touching` are renumbered in the order of the `factor`."""
        eliminated, self.columns = inverse(factor.place), columns  # of Z on each part
        self.of_node = factor.place[of_node].astype(np.uint32)
        self.touching = touching[eliminated][:, eliminated]  # the coarse pattern, by parts
        self.touching.sort_indices()
        self.count = len(eliminated)
        self.height = factor.fill / self.count  # the mean column of the coarse factor, in parts

        tiles, nodes = matrix.tiles, np.arange(len(of_node), dtype=np.int32)
        first_node = np.empty(self.count, np.int32)
        first_node[self.of_node[::-1]] = nodes[::-1]
        order = np.argsort(first_node)
        members = _by_column(np.arange(len(nodes) + 1), np.argsort(order)[self.of_node])
        column = np.repeat(nodes, np.diff(tiles.start)) + tiles.offset[:-1].view(np.int32)
        coupled_row = STRIP * (matrix.couplings.coupled.cumsum() - 1)
        self._pattern = coupled_row, _by_column(tiles.start, column), members.start, members.column

        start = np.zeros(self.count + 1, np.int64)
        most = len(nodes) + 2 * len(column) + len(matrix.couplings.column) + GROUP * self.count
        reached, seen = np.empty(most + 1, np.uint32), np.full(len(nodes), -1, np.int32)
        local_build.list_reached(self._graph(matrix), start, reached, seen)
        block_start = np.searchsorted(first_node[order], tiles.block_start)
        self._outline = block_start, order, start, reached[: start[-1]].copy()

    def of_row(self, matrix: ScaledMatrix) -> np.ndarray:
        return self.of_node[matrix.slot // matrix.size]

    def multiply(
        self, matrix: ScaledMatrix, z: np.ndarray
    ) -> tuple[LocalProducts, sparse.bsr_array]:
        """A Z and Zᵀ A Z, for the values `z` of local subspaces on these parts."""
        touching, columns, start = self.touching, self.columns, self._outline[2]
        value = aligned_empty(start[-1] * matrix.size * columns, np.float32)
        products, graph = LocalProducts(*self._outline, value), self._graph(matrix)
        blocks = np.zeros((touching.nnz, columns, columns))
        sums = local_build.Sums(
            width_of(z.shape[3]), self.of_node, z, touching.indptr, touching.indices, blocks
        )

        def add(block: int) -> None:
            scratch = local_build.Scratch(
                np.empty(len(self.of_node), np.int32),
                np.full(self.count, -1, np.int32),
                aligned_empty(np.diff(start).max() * matrix.size * columns),
            )
            local_build.add_block(graph, block, products, sums, scratch)

        matrix.team.each_block(add)
        return products, sparse.bsr_array((blocks, touching.indices, touching.indptr))

    def _graph(self, matrix: ScaledMatrix) -> local_build.Graph:
        return local_build.Graph(matrix.tiles, matrix.couplings, *self._pattern)


class Links:
    """The graph of the nodes within the blocks, weighted as a slow `mode` sees it."""

    def __init__(self, matrix: ScaledMatrix, mode: np.ndarray | None = None) -> None:
        """Without a mode, all rows of the scaled matrix count alike."""
        tiles, size = matrix.tiles, matrix.size
        mass = np.full(matrix.length // size, float(size))
        if mode is not None:
            mass = np.square(mode / (abs(mode).max() or 1)).reshape(-1, size).sum(axis=1)
        column, weight = np.empty(tiles.start[-1], np.int32), np.empty(tiles.start[-1])
        matching.weigh_tiles(tiles, np.sqrt(mass / size), column, weight)
        self.graph, self.mass = Csr(tiles.start, column, weight), mass + _LEAST_MASS
        self.block = np.repeat(np.arange(matrix.blocks, dtype=np.int32), np.diff(tiles.block_start))

    def strengths(self) -> np.ndarray:
        """The strength of each edge, as kernels/matching.py defines it."""
        (start, column, weight), lightness = self.graph, 1 / self.mass
        return weight * (lightness.repeat(np.diff(start)) + lightness[column])


def columns_for(entries_a_row: float) -> int:
    """The default number of vectors on each part, for a matrix with rows of this length.

    Longer rows can afford more, and come from problems with more kinds of slow mode.
    """
    return GROUP * (1 + int(np.searchsorted([12, 28], entries_a_row)))


def cut_into_parts(
    matrix: ScaledMatrix, columns: int, ranks: int, mode: np.ndarray | None = None, rows: int = 0
) -> Partition:
    """The finest level of pairwise aggregation whose coarse problem is cheap enough.

    If the matrix is the block of one of several `ranks`, their joint coarse matrix takes more work
    a row. The mean part has at least `rows` rows, unless weak links keep it smaller. Links are
    weighted as the slow `mode` sees them.
    """
    iteration = _iteration_entries(matrix)
    if not rows:
        rows = ROWS_PER_COLUMN * columns
        rows *= 1 if matrix.n < _MOST_SMALL_PARTS * rows else 2
    most = np.inf  # parts that could be afforded, by what has been tried
    for of_node, edges in _levels(matrix, Links(matrix, mode), rows):
        count = len(edges.start) - 1
        too_costly = count > most or (count + 2 * len(edges.value)) * columns**2 > FILL * iteration
        if too_costly and count > matrix.blocks:
            continue
        touching, factor = _coarse_pattern(matrix, of_node, edges)
        by_fill = FILL * iteration / (factor.fill * columns**2)
        by_work = WORK * iteration / (factor.multiplications * columns**3 * ranks)
        if min(by_fill, by_work) >= 1:
            break
        # Extrapolate as for a 3D mesh. In 2D, fill and work fall more slowly with the number of
        # parts.
        most = 1.2 * count * min(by_fill ** (3 / 4), by_work ** (1 / 2))
    else:
        touching, factor = _coarse_pattern(matrix, of_node, edges)
    return Partition(matrix, of_node, touching, factor, columns)


def parts_as_given(matrix: ScaledMatrix, of_row: np.ndarray, columns: int) -> Partition:
    """Parts that were made for another layout. They are cut where they cross into another block."""
    links = Links(matrix)
    labels = np.zeros(len(links.block), np.int64)
    labels[matrix.slot // matrix.size] = of_row
    return _labelled(matrix, links, labels * matrix.blocks + links.block, columns)


def split_at_weak_links(matrix: ScaledMatrix, parts: Partition) -> Partition:
    """Split the parts that now hold several islands.

    It returns `parts` itself if there are none, or if the coarse problem is too large already.
    """
    links, of_node = Links(matrix), parts.of_node
    start, column, _ = links.graph
    held = (links.strengths() > WEAK / 10) & (of_node.repeat(np.diff(start)) == of_node[column])
    graph = sparse.csr_array((held, column.copy(), start.copy()), shape=(len(of_node),) * 2)
    graph.eliminate_zeros()
    island = connected_components(graph, directed=False)[1]
    island[np.bincount(island)[island] == 1] = -1  # one node is no island, and goes with any
    home = np.full(parts.count, -1)
    np.maximum.at(home, of_node, island)
    moves = (island >= 0) & (island != home[of_node])
    fill = parts.height * parts.count * parts.columns**2
    if not moves.any() or fill > 2 * FILL * _iteration_entries(matrix):
        return parts
    return _labelled(matrix, links, np.where(moves, parts.count + island, of_node), parts.columns)


def _iteration_entries(matrix: ScaledMatrix) -> float:
    return matrix.entries / 2 + _ENTRIES_FOR_VECTORS * matrix.n


def _labelled(matrix: ScaledMatrix, links: Links, labels: np.ndarray, columns: int) -> Partition:
    found, of_node = np.unique(labels, return_inverse=True)
    of_node = of_node.astype(np.int32)
    coarse = _coarse_pattern(matrix, of_node, _contracted(links.graph, of_node, len(found)))
    return Partition(matrix, of_node, *coarse, columns)


def _levels(
    matrix: ScaledMatrix, links: Links, least_rows: int
) -> Iterator[tuple[np.ndarray, Csr]]:
    """Ever coarser groupings of the nodes, with the edges between groups inside a block.

    If weak links alone keep them from growing, the strongest of those are crossed.
    """
    graph, nodes = links.graph, len(links.block)
    size = np.full(nodes, matrix.size, np.int32)
    fine = matching.Vertices(size, links.mass, links.block, np.ones(nodes, bool))
    groupings, largest, weak, offered = [], 2 * least_rows, WEAK, 2 * nodes
    while True:
        vertices = len(fine.size)
        group, partner, waiting = np.full((3, vertices), -1, np.int32)
        coarse = matching.Vertices(*map(np.empty_like, fine))
        scratch = matching.Scratch(np.zeros(vertices), partner, waiting)
        count = matching.match(graph, fine, largest, weak, scratch, group, coarse)
        graph = _contracted(graph, group, count)
        fine = matching.Vertices(*(a[:count] for a in coarse))
        groupings.append(group)
        if count * least_rows <= matrix.length or count > 0.8 * vertices:
            while len(groupings) > 1:
                groupings[-2:] = [groupings[-1][groupings[-2]]]
            if count <= 0.8 * offered or count == matrix.blocks:
                offered = count
                yield groupings[0], graph
            elif weak:
                weak = weak / 100 if weak > 1e-12 else 0.0
                continue
            if count == matrix.blocks or largest > 8 * matrix.length:
                return
            largest = min(2 * largest, 2**31 - 1)


def _contracted(graph: Csr, group: np.ndarray, count: int) -> Csr:
    room = len(graph.value)
    start, column, weight = np.zeros(count + 2, np.int64), np.empty(room, np.int32), np.empty(room)
    matching.contract(graph, group, Csr(start, column, weight), np.empty(count, np.int64))
    return Csr(start[:-1], column[: start[count]], weight[: start[count]])


def _coarse_pattern(
    matrix: ScaledMatrix, of_node: np.ndarray, edges: Csr
) -> tuple[sparse.csr_array, Elimination]:
    """Which parts touch, and their minimum-degree order with the size of its factor."""
    couplings, count = matrix.couplings, len(edges.start) - 1
    nodes = (couplings.strip[:, None] * STRIP + np.arange(STRIP)).ravel()
    inside = np.arange(count).repeat(np.diff(edges.start))
    here = np.r_[inside, np.repeat(of_node[nodes], np.diff(couplings.start))]
    there = np.r_[edges.column, of_node[couplings.column]]
    pattern = symmetric_pattern(sparse.csr_array((np.ones(len(here)), (here, there)), (count,) * 2))
    return pattern, by_minimum_degree(pattern)


def _by_column(start: np.ndarray, column: np.ndarray) -> Csr:
    """The transposed pattern, with each entry's number in the given one."""
    kind = np.int32 if len(column) < 2**31 else np.int64
    numbers = np.arange(len(column), dtype=kind)
    found = sparse.csr_array((numbers, column.astype(kind, copy=False), start.astype(kind))).tocsc()
    return Csr(found.indptr, found.indices, found.data)
