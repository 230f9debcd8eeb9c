"""Dense linear algebra on SciPy's LAPACK, in place wherever the matrix is large.

Symmetric matrices are C-ordered with only their upper triangle filled. That is the lower triangle
of the Fortran-ordered transpose, which LAPACK then works on without a copy. Products also go
through SciPy: NumPy ships a second BLAS whose idle threads would compete with this one.
"""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, eigh, lapack
from threadpoolctl import threadpool_limits

from .data import Array
from .errors import FactorizationError

__all__: list[str] = []

# With several threads, OpenBLAS's dsyrk, and so its dpotrf and dpotri, overrun a buffer and crash
# from a size that depends on the processor: 24,000 with AVX2. Larger matrices go by strips.
_SAFE_SIZE, _STRIP = 11_000, 1_000


@dataclass(frozen=True, eq=False)
class Cholesky:
    """The factor L of A = L Lᵀ. The part of ``lower`` above the diagonal is meaningless."""

    lower: Array

    @classmethod
    def of(cls, matrix: Array) -> "Cholesky":
        """Factorises ``matrix``, overwriting it."""
        lower, info = (_dpotrf if len(matrix) <= _SAFE_SIZE else _dpotrf_by_strips)(matrix)
        if info or not np.isfinite(lower.diagonal()).all():
            cause = f"is not positive definite at row {info}" if info else "is not finite"
            raise FactorizationError(
                f"the {len(matrix)} × {len(matrix)} covariance matrix {cause}; "
                "raise the noise variance (for the ridge estimator, lam) or check the kernel"
            )
        return cls(lower)

    @classmethod
    def joined(cls, factors: list["Cholesky"], rows: list[Array]) -> "Cholesky":
        """The factor of a matrix whose independent blocks lie in these ascending rows."""
        if len(factors) == 1:
            return factors[0]
        lower = np.zeros((sum(map(len, rows)),) * 2, order="F")
        for factor, own in zip(factors, rows, strict=True):
            for j, column in enumerate(own):
                lower[own[j:], column] = factor.lower[j:, j]
        return cls(lower)

    def log_diagonal(self) -> Array:
        # Copied: NumPy's logarithm of a strided view rounds differently by where memory lies.
        return np.log(self.lower.diagonal().copy())

    def log_determinant(self) -> float:
        """log |A|."""
        return 2.0 * float(self.log_diagonal().sum())

    def whiten(self, rows: Array) -> Array:
        """L⁻¹ applied to each row of ``rows`` [K, M], overwriting it."""
        return self._triangular(rows, 0)

    def unwhiten(self, rows: Array) -> Array:
        """L⁻ᵀ applied to each row of ``rows`` [K, M], overwriting it."""
        return self._triangular(rows, 1)

    def _triangular(self, rows: Array, transposed: int) -> Array:
        if len(rows) == 1:
            return blas.dtrsv(self.lower, rows[0], lower=1, trans=transposed)[None]
        return blas.dtrsm(1.0, self.lower, rows.T, lower=1, trans_a=transposed, overwrite_b=1).T

    def inverse(self) -> Array:
        """All of A⁻¹."""
        return mirror(Cholesky(self.lower.copy(order="F")).into_inverse())

    def solve(self, vector: Array) -> Array:
        """A⁻¹ vector."""
        half = blas.dtrsv(self.lower, vector, lower=1)
        return blas.dtrsv(self.lower, half, lower=1, trans=1)

    def into_inverse(self) -> Array:
        """The upper triangle of A⁻¹, in the memory of this factor, which is lost."""
        with nullcontext() if len(self.lower) <= _SAFE_SIZE else threadpool_limits(1, "blas"):
            return lapack.dpotri(self.lower, lower=1, overwrite_c=1)[0].T


def _dpotrf(matrix: Array) -> tuple[Array, int]:
    return lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)


def _dpotrf_by_strips(matrix: Array) -> tuple[Array, int]:
    for start in range(0, len(matrix), _STRIP):
        own, rest = slice(start, start + _STRIP), slice(start + _STRIP, None)
        corner, info = _dpotrf(matrix[own, own].copy())
        if info:
            return matrix.T, start + info
        matrix[own, own] = corner.T
        if (below := matrix[own, rest].T.copy()).size:
            below = Cholesky(corner).whiten(below)
            matrix[own, rest] = below.T
            _add_inner_by_strips(matrix[rest, rest], below, -1.0)
    return matrix.T, 0


def _add_inner_by_strips(total: Array, rows: Array, factor: float) -> None:
    """Adds factor · rows rowsᵀ to the upper triangle of ``total``."""
    for start in range(0, len(rows), _STRIP):
        own = slice(start, start + _STRIP)
        total[own, start:] += inner(factor * rows[own], rows[start:])


@dataclass(frozen=True, eq=False)
class Bordered:
    """The factor [[head, 0], [side, corner]]. Rows are added without copying the large head."""

    head: Cholesky
    side: Array
    corner: Cholesky

    @property
    def lower(self) -> Array:
        size = len(self.head.lower)
        lower = np.zeros((size + len(self.side),) * 2, order="F")
        lower[:size, :size], lower[size:, :size] = self.head.lower, self.side
        lower[size:, size:] = self.corner.lower
        return lower

    def whiten(self, rows: Array) -> Array:
        old, new = (np.ascontiguousarray(part) for part in np.hsplit(rows, self.side.shape[1:]))
        old = self.head.whiten(old)
        return np.hstack([old, self.corner.whiten(new - inner(old, self.side))])

    def unwhiten(self, rows: Array) -> Array:
        old, new = (np.ascontiguousarray(part) for part in np.hsplit(rows, self.side.shape[1:]))
        new = self.corner.unwhiten(new)
        return np.hstack([self.head.unwhiten(old - inner(new, self.side.T)), new])

    def solve(self, vector: Array) -> Array:
        return self.unwhiten(self.whiten(vector[None].copy()))[0]


def bordered(factor: Cholesky | Bordered, side: Array, corner: Array) -> Cholesky | Bordered:
    """The factor of [[A, sideᵀ], [side, corner]], from that of A. Overwrites ``side``."""
    side = factor.whiten(side)
    last = Cholesky.of(corner - inner(side, side))
    if isinstance(factor, Cholesky):
        grown = Bordered(factor, side, last)
    else:
        by_head, by_corner = np.hsplit(side, factor.side.shape[1:])
        tail = Cholesky(Bordered(factor.corner, by_corner, last).lower)
        grown = Bordered(factor.head, np.vstack([factor.side, by_head]), tail)
    return Cholesky(grown.lower) if 8 * len(grown.side) > len(grown.head.lower) else grown


class MatrixBuffer:
    """A used square matrix, kept for the next of its size: new memory is slow on first touch.

    Threads may share it. A copy or a pickle is empty.
    """

    def __init__(self) -> None:
        self._held: dict[str, Array] = {}  # since ``pop`` is atomic

    def keep(self, matrix: Array) -> None:
        self._held["matrix"] = matrix

    def take(self, size: int) -> Array | None:
        matrix = self._held.pop("matrix", None)
        return matrix if matrix is not None and len(matrix) == size else None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return MatrixBuffer, ()


def pivoted_cholesky(matrix: Array, tolerance: float) -> tuple[Array, Cholesky]:
    """Rows that leave no other a variance above ``tolerance``, and the factor of their matrix."""
    lower, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, lower=1, overwrite_a=1)
    return pivots[:rank] - 1, Cholesky(np.asfortranarray(lower[:rank, :rank]))


def triangular_factor(matrix: Array, above: Array | None = None) -> Array:
    """The square R of matrix = QR, with any triangular matrix ``above`` it.

    It keeps the digits that forming matrixᵀ matrix would lose.
    """
    size = matrix.shape[1]
    factor = np.zeros((size, size)) if above is None else above
    rows = max(2**18 // size, 4 * size)
    for start in range(0, len(matrix), rows):  # in blocks that fit the processor's cache
        factor = lapack.dtpqrt(0, min(16, size), factor, matrix[start : start + rows])[0]
    return np.triu(factor)


def ridge_regression(columns: Array) -> tuple[Array, Cholesky, float]:
    """For ``columns`` = [A b]: the z that minimises ‖A z − b‖² + ‖z‖², the factor of AᵀA + I, and
    the minimum."""
    count = columns.shape[1] - 1
    upper = triangular_factor(columns, np.diag(np.append(np.ones(count), 0.0)))
    if not np.isfinite(upper).all():
        raise FactorizationError("the covariance matrix is not finite; check the kernel")
    upper *= np.where(upper.diagonal() < 0, -1.0, 1.0)[:, None]
    factor = Cholesky(np.asfortranarray(upper[:count, :count].T))
    return (
        factor.unwhiten(upper[None, :count, count].copy())[0],
        factor,
        float(upper[count, count] ** 2),
    )


def gaussian_log_density(factor: Cholesky, residual: Array, weights: Array) -> float:
    """log N(residual | 0, A), given weights = A⁻¹ residual."""
    fit = float((residual * weights).sum())
    return -0.5 * (fit + factor.log_determinant() + len(residual) * np.log(2 * np.pi))


def subtract_outer(matrix: Array, vector: Array) -> Array:
    """matrix − vector vectorᵀ on the upper triangle, in place."""
    return blas.dsyr(-1.0, vector, a=matrix.T, lower=1, overwrite_a=1).T


def inner(left: Array, right: Array) -> Array:
    """left rightᵀ: the inner products of the rows of two matrices, or with one vector."""
    if right.ndim == 1:
        return blas.dgemv(1.0, left.T, right, trans=1)
    return blas.dgemm(1.0, right.T, left.T, trans_a=1).T


def symmetric_product(matrix: Array, vector: Array) -> Array:
    """matrix · vector, from the matrix's upper triangle."""
    return blas.dsymv(1.0, matrix.T, vector, lower=1)


def add_gram_of_columns(total: Array, matrix: Array) -> None:
    """Adds matrixᵀ matrix to the upper triangle of ``total``."""
    if len(total) > _SAFE_SIZE:
        return _add_inner_by_strips(total, matrix.T.copy(), 1.0)
    blas.dsyrk(1.0, matrix.T, beta=1.0, c=total.T, lower=1, overwrite_c=1)


def mirror(matrix: Array) -> Array:
    """Copies the upper triangle over the lower."""
    np.copyto(matrix, matrix.T, where=np.tri(len(matrix), k=-1, dtype=bool))
    return matrix


def add_outer(matrix: Array, left: Array, right: Array) -> Array:
    """matrix + left rightᵀ, in place."""
    return blas.dger(1.0, right, left, a=matrix.T, overwrite_a=1).T


def covariance_root(covariance: Array) -> Array:
    """R with R Rᵀ = covariance. Eigenvalues that rounding made negative count as zero."""
    sizes = np.sqrt(np.abs(covariance.diagonal()))  # taken out, since units may differ widely
    sizes = np.where(sizes > 0, sizes, 1.0)
    values, vectors = eigh(covariance / np.outer(sizes, sizes))
    return sizes[:, None] * vectors * np.sqrt(np.maximum(values, 0.0))
