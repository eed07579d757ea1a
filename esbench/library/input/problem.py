"""The user's matrix, and what sets it apart from a plain positive definite one."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from esbench.engine.blas import serial_blas
from esbench.engine.dense import row_basis
from esbench.engine.matrix import ScaledMatrix
from esbench.errors import InputError
from esbench.library.input import arguments
from esbench.library.norms import norm
from esbench.solvers.pcg import EPSILON
from esbench.spd import checks
from esbench.spd.lone_rows import NO_ROWS, detach_lone_rows
from esbench.spd.upper import UpperTriangle

# The largest that a zero eigenvalue of the scaled matrix can become by rounding to float32.
NULL_ROUNDING = 1e-6
_EXACT = 1e-13  # the same, for rounding to float64
_WEAK = 0.05  # the most that a pinned row's other entries add up to, in the scaled matrix
_EVEN = 100  # diagonal entries within this factor cannot hide a row
_DOMINANT = 1e-2  # pinned rows dominate b if the other rows hold less than this share of it


class Problem:
    """The matrix as given, with its empty rows, Dirichlet rows and null space.

    Residuals are always computed with `given`. CG works on a symmetrised matrix, in which the
    columns of Dirichlet rows are cleared and empty rows have a diagonal entry.
    """

    def __init__(self, given: sparse.csr_array, rounding: float) -> None:
        self.given, self.rounding = given, rounding
        self.stored_diagonal = diagonal = given.diagonal()
        self.empty = np.flatnonzero(diagonal == 0)  # rows with no entries; other zeros are refused
        self.diagonal = np.where(diagonal == 0, 1.0, diagonal)
        self.sizes = abs(self.diagonal)
        self.spread = float(self.sizes.max()) / float(self.sizes.min())
        self.is_uneven = self.spread > _EVEN
        self.detached = NO_ROWS  # rows that the symmetrised matrix decouples from all others
        self.null = np.empty((0, len(diagonal)))  # an orthonormal basis of the null space, as rows

    @property
    def is_rounded(self) -> bool:
        """Whether the matrix came in a type narrower than float64."""
        return self.rounding > checks.ASYMMETRY_TOLERANCE

    @property
    def nullspace(self) -> np.ndarray | None:
        return self.null.T if len(self.null) else None

    @cached_property
    def pinned(self) -> np.ndarray:
        """A mask of rows that almost fix their own unknown, as penalty and Dirichlet rows do."""
        scale = 1 / np.sqrt(self.sizes)
        return scale * self._abs_times(scale) < 1 + _WEAK

    def pinned_rows_dominate(self, b: np.ndarray, size: Any) -> Any:
        """Whether pinned rows hold nearly all of b, or of each of its columns. `size` is the norm.

        A small residual then says nothing about the other rows.
        """
        if not (self.is_uneven or len(self.detached)) or self.pinned.all():
            return np.False_
        return np.square(b[self.pinned]).sum(axis=0) > (1 - _DOMINANT**2) * size**2

    @cached_property
    def null_is_exact(self) -> bool:
        """Whether A maps the given null space to zero within float64's rounding.

        If the matrix or the vectors were rounded more coarsely, x may need a component along them
        to converge.
        """
        return not len(self.null) or _null_residuals(self, self.null.T).max() <= _EXACT

    def triangle(self) -> UpperTriangle:
        """The upper triangle of the symmetrised matrix."""
        whole = self.given
        if len(self.detached):
            whole = detach_lone_rows(whole, self.stored_diagonal)[0]
        return checks.from_full(whole, rounding=self.rounding)

    def backward_error(self, b: np.ndarray, x: np.ndarray, r: np.ndarray) -> float:
        """‖r‖ / ‖|b| + |A| |x|‖, or the same with rows divided by their diagonal, if larger."""
        terms = abs(b) + self._abs_times(abs(x))
        return max(norm(r) / norm(terms), norm(r / self.sizes) / (norm(terms / self.sizes) or 1.0))

    def flatness(self, x: np.ndarray) -> float:
        """The Rayleigh quotient |xᵀ A x| / xᵀ D x, or infinity if x is zero or not finite."""
        v = x / abs(x * np.sqrt(self.sizes)).max()
        quotient = np.einsum("i,i", v, self.given @ v) / np.einsum("i,i,i", v, v, self.sizes)
        return float(abs(quotient)) if np.isfinite(quotient) else np.inf

    def shows_singular(self, x: np.ndarray, in_float64: bool = False) -> bool:
        """Whether xᵀ A x is within the rounding of the matrix's entries, in their own type."""
        epsilon = np.finfo(np.float32).eps if self.is_rounded and not in_float64 else EPSILON
        v = x / abs(x * np.sqrt(self.sizes)).max()
        terms = np.einsum("i,i", abs(v), self._abs_times(abs(v)))
        return bool(abs(np.einsum("i,i", v, self.given @ v)) <= epsilon * terms)

    def without_null(self, vector: np.ndarray) -> np.ndarray:
        """The part of a vector outside the known null space, to which empty rows belong."""
        if len(self.empty):
            vector = vector.copy()
            vector[self.empty] = 0
        if not len(self.null):
            return vector
        with serial_blas():
            for _ in range(2):  # the second pass removes what rounding left of the first
                vector = vector - (self.null @ vector) @ self.null
        return vector

    def scaled_nullspace(self, matrix: ScaledMatrix) -> np.ndarray:
        """An orthonormal basis of the null space, as rows, in the scaled system's unknowns."""
        known = len(self.null) and self.null_is_exact
        return row_basis(matrix.from_user(self.null)) if known else matrix.zeros(0)

    def _abs_times(self, vector: np.ndarray) -> np.ndarray:
        """|A| times a vector. SciPy's `abs` would copy the indices too."""
        given = self.given
        absolute = sparse.csr_array((abs(given.data), given.indices, given.indptr), given.shape)
        return absolute @ vector


def checked(
    matrix: Any, nullspace: Any = None, rounding: float | None = None
) -> tuple[Problem, UpperTriangle]:
    """Check the user's matrix. Returns it, and the upper triangle of the symmetrised matrix."""
    given = own_csr(matrix)
    problem = Problem(given, rounding or checks.rounding_of(matrix.dtype))
    stand_in, problem.detached = detach_lone_rows(given, problem.stored_diagonal)
    try:
        upper = checks.from_full(stand_in, rounding=problem.rounding)
    except checks.RemediableError as error:
        raise InputError(error.in_python) from None
    if nullspace is not None and np.shape(nullspace) not in ((0,), (upper.n, 0)):
        problem.null = _null_basis(problem, arguments.columns("nullspace", nullspace, upper.n))
    return problem, upper


def own_csr(matrix: Any) -> sparse.csr_array:
    """The matrix in canonical CSR, sharing either all of its arrays with `matrix` or none."""
    given = checks.canonical_csr(matrix)
    shares_indices = np.may_share_memory(given.indices, getattr(matrix, "indices", NO_ROWS))
    if shares_indices and not shares_values(matrix, given):
        given.indices, given.indptr = given.indices.copy(), given.indptr.copy()
    return given


def _null_basis(problem: Problem, columns: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the user's null vectors, after checking that A maps them to zero."""
    if not (largest := abs(columns).max(axis=0)).all():
        raise InputError(f"vector {largest.argmin() + 1} of the nullspace is zero")
    columns = columns / largest
    columns[problem.empty] = 0  # such rows are in the null space already, each by itself
    if not columns.any():
        return problem.null
    with serial_blas():
        basis = linalg.orth(columns, rcond=1e-10)
    for name, vectors in (("vector {} (counting from 1)", columns), ("a combination", basis)):
        shares = _null_residuals(problem, vectors)
        if shares.max() > max(NULL_ROUNDING, problem.rounding):
            raise InputError(
                f"the matrix does not map {name.format(shares.argmax() + 1)} of the nullspace to "
                f"zero: ‖A v‖ / ‖v‖ is {shares.max():.2g}, with the diagonal scaled to one"
            )
    return np.ascontiguousarray(basis.T)


def _null_residuals(problem: Problem, columns: np.ndarray) -> np.ndarray:
    """‖A v‖ / ‖v‖ for each column, with the diagonal scaled to one."""
    root = np.sqrt(problem.sizes)[:, None]
    products, sizes = problem.given @ columns / root, columns * root
    lengths = np.linalg.norm(sizes, axis=0)
    return np.linalg.norm(products, axis=0) / np.where(lengths > 0, lengths, 1)


def shares_values(source: Any, given: sparse.csr_array) -> bool:
    """Whether a change to the values of `source` would also change `given`."""
    return getattr(source, "format", None) == "csr" and np.may_share_memory(source.data, given.data)
