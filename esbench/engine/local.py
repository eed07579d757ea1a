"""Local subspaces in the kernels' layout: a few vectors on each part of the graph."""

from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from esbench.engine.blas import serial_blas
from esbench.engine.coarse import CoarseSolver, empty_local_space
from esbench.engine.dense import Basis, Form
from esbench.engine.matrix import ScaledMatrix, aligned_array
from esbench.engine.parts import Partition, cut_into_parts, parts_as_given, split_at_weak_links
from esbench.kernels import local_apply, local_build
from esbench.kernels.arrays import GROUP, STRIP, LocalProducts

MOST_COLUMNS = 32  # of Z on each part
_DOMINANCE = 1e3  # the factor by which a vector must exceed the others for Z to hold it exactly
_DEPENDENT = 1e-13  # a direction is dropped below this share of its part's largest σ²

Space = TypeVar("Space", bound="LocalSpace")

# The largest |A v| / |v| in a row that rounding to float64, and to float32, can leave of a null
# vector.
_EXACT, _ROUNDED = 1e-14, 1e-6


class LocalSpace(Basis):
    """Z: on each part, the leading left singular vectors of the rows of `vectors`."""

    def __init__(self, matrix: ScaledMatrix, partition: Partition, vectors: np.ndarray) -> None:
        super().__init__(matrix, matrix.zeros(0), np.float32, Form.ADAPTED_DEFLATION)
        self.partition = partition
        self._part = part = np.repeat(partition.of_node, matrix.size)
        self.columns, width = partition.columns, min(partition.columns, GROUP)
        groups = self.columns // width
        z = aligned_array((matrix.length // STRIP, groups, STRIP, width), np.float32)
        if self.columns == 1:
            (vector,) = vectors
            lengths = np.sqrt(np.bincount(part, vector**2, partition.count))
            z.ravel()[:] = vector / np.where(lengths > 0, lengths, 1)[part]
            self._singular_values = lengths[:, None]
        else:
            self._singular_values, weights = self._leading(vectors)
            self._by_span(
                lambda span: local_build.combine(vectors, part, *span, weights, z, np.empty(64))
            )
        self._local = empty_local_space(partition.count * self.columns)._replace(
            first_group=part * np.uint32(groups), value=z
        )

    def _leading(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each part, the leading singular values and the weights that give their vectors."""
        count, part = len(vectors), self._part
        width = max(-(-count // GROUP) * GROUP, self.columns)
        grams = np.zeros((self.partition.count, width, width))
        self._by_span(
            lambda span: local_build.add_grams(
                vectors, part, *span, grams, np.zeros((STRIP, width))
            )
        )
        team, leading = self._matrix.team, np.s_[..., : -self.columns - 1 : -1]
        shares = np.array_split(grams, team.size)
        with serial_blas():
            found = team.together(
                lambda member: [a[leading] for a in np.linalg.eigh(shares[member])]
            )
        squares, directions = map(np.concatenate, zip(*found, strict=True))
        kept = squares > _DEPENDENT * squares[:, :1]
        values = np.sqrt(squares, where=kept, out=np.zeros_like(squares))
        scale = np.divide(1, values, where=kept, out=np.zeros_like(squares))
        return values, np.ascontiguousarray(directions[:, :count] * scale[:, None])

    def vectors(self) -> np.ndarray:
        """Whole vectors from which this Z can be built again, scaled by its singular values."""
        rows = self._local.value.transpose(1, 3, 0, 2).astype(np.float64, order="C")
        rows = rows.reshape(self.columns, -1)
        for row, values in zip(rows, self._singular_values.T, strict=True):
            row *= values[self._part]
        return rows

    def rows(self, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The columns and the values of Z in some padded rows."""
        columns = self._part[slots, None].astype(np.int64) * self.columns + np.arange(self.columns)
        return columns, self._local.value[slots // STRIP, :, slots % STRIP].reshape(columns.shape)

    def multiplied(self) -> tuple[LocalProducts, sparse.bsr_array]:
        """A Z and Zᵀ A Z."""
        return self.partition.multiply(self._matrix, self._local.value)

    def restrict(self, vector: np.ndarray) -> np.ndarray:
        """Zᵀ v."""
        self._by_span(lambda span: local_apply.restrict(self._local, *span, vector))
        sums = self._local.sums.reshape(-1, GROUP, GROUP)
        found, sums[:] = np.einsum("ijk->ik", sums).ravel(), 0
        return found[: self._singular_values.size]

    def add_to(self, vector: np.ndarray, weights: np.ndarray) -> np.ndarray:
        given = self._local._replace(coefficient=weights)
        self._by_span(lambda span: local_apply.prolong(given, *span, vector))
        return vector


class LocalBasis(LocalSpace):
    """Z together with A Z and the factor of Zᵀ A Z, as an iteration needs them."""

    def __init__(self, matrix: ScaledMatrix, partition: Partition, vectors: np.ndarray) -> None:
        super().__init__(matrix, partition, vectors)
        products, coarse = self.multiplied()
        held = parts_to_hold(matrix, partition, vectors[0]) if self.columns == 1 else None
        self._solver = CoarseSolver(coarse, held)
        self._local = self._local._replace(factor=self._solver.factor, products=products)

    @property
    def nbytes(self) -> int:
        """Half of the bytes that an iteration reads, as for W: A Z once, and the rest twice."""
        z = self._local
        once = z.products.node.nbytes + z.products.value.nbytes
        return once // 2 + sum(array.nbytes for array in (z.first_group, z.value, *z.factor))

    @property
    def least_pivot(self) -> float:
        """The least pivot of Zᵀ A Z, apart from those of null vectors."""
        return 1 / float(self._solver.factor.inverse_pivot.max(initial=1))

    def restrict(self, vector: np.ndarray) -> np.ndarray:
        """(Zᵀ A Z)⁻¹ Zᵀ v, which is what `add_to` needs for the correction."""
        return self._solver.solve(super().restrict(vector))


class LocalBuilder:
    """Builds local subspaces from sampled vectors, for experiments, the library and PETSc.

    It cuts the matrix into parts when it first needs them, unless it was given some, and keeps
    them for every later Z. The callers decide only when to sample, and what.
    """

    def __init__(self, matrix: ScaledMatrix, columns: int, ranks: int = 1) -> None:
        """Z has `columns` vectors on each part. `ranks` matrices share one coarse problem."""
        self._matrix, self.columns, self._ranks = matrix, columns, ranks
        self.partition: Partition | None = None

    def use_parts(self, of_row: np.ndarray) -> Partition:
        """Use the parts of a matrix with another layout, given as a label for each row."""
        self.partition = parts_as_given(self._matrix, of_row, self.columns)
        return self.partition

    def reuse(self, partition: Partition) -> None:
        """Use the parts of a matrix with the same layout, split where this one has weak links."""
        self.partition = split_at_weak_links(self._matrix, partition)

    def build(
        self, kind: type[Space], vectors: np.ndarray, mode: np.ndarray | None = None
    ) -> Space:
        """Z from the rows of `vectors`, as a `LocalSpace` or a `LocalBasis`.

        If the first row is a known slow mode, pass that `mode` too. The parts are then cut to suit
        it, and the row is scaled up in place, so that Z holds it exactly.
        """
        if not self.partition:
            self.partition = cut_into_parts(self._matrix, self.columns, self._ranks, mode)
        if mode is not None:
            part = self.partition.of_node
            lengths = np.sqrt(np.bincount(part, vectors[0] ** 2))
            others = np.sqrt(np.bincount(part, np.einsum("ij,ij->j", vectors[1:], vectors[1:])))
            gain = np.divide(_DOMINANCE * others, lengths, where=lengths > 0, out=lengths)
            vectors[0] *= gain[part]
        return kind(self._matrix, self.partition, vectors)


def samples_for(columns: int) -> int:
    """How many samples to take of a solve, for a Z with this many vectors on each part."""
    return columns + 8


def parts_to_hold(matrix: ScaledMatrix, parts: Partition, vector: np.ndarray) -> np.ndarray:
    """The heaviest part of each connected body on which `vector` is a null vector.

    A floating body has to be told from an island, which is tied to the rest however weakly. Their
    pivots can be equally small, but a null vector of a body gives A v = 0 in every row of it.
    """
    part = parts.of_node.repeat(matrix.size)
    count, body_of_part = connected_components(parts.touching, directed=False)
    leak = np.divide(matrix.multiply(vector), vector, where=vector != 0, out=np.zeros_like(vector))
    if count == 1 and abs(leak).max() > _ROUNDED:
        return np.empty(0, np.intp)

    def by_body(values: np.ndarray) -> np.ndarray:
        return np.bincount(body_of_part[part], values, count)

    # Rounding leaves A v with both signs, but a tie to the ground with only one.
    by_rounding = (by_body(abs(leak) > _EXACT) == 0) | (2 * by_body(leak) < by_body(abs(leak)))
    floats = by_rounding & (by_body(abs(leak) > _ROUNDED) == 0)
    by_mass = np.argsort(np.bincount(part, vector**2, parts.count), kind="stable")
    heaviest = np.empty(count, np.intp)
    heaviest[body_of_part[by_mass]] = by_mass
    return heaviest[floats]
