"""Dense linear algebra on SciPy's LAPACK, in place wherever the matrix is large.

Symmetric matrices are C-ordered with only their upper triangle filled. That is the lower triangle
of the Fortran-ordered transpose, which LAPACK then works on without a copy. Products also go
through SciPy: NumPy ships a second BLAS whose idle threads would compete with this one.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, eigh, lapack

from .data import Array
from .errors import FactorizationError

__all__: list[str] = []


@dataclass(frozen=True, eq=False)
class Cholesky:
    """The factor L of A = L Lᵀ. The part of ``lower`` above the diagonal is meaningless."""

    lower: Array

    @classmethod
    def of(cls, matrix: Array) -> "Cholesky":
        """Factorises ``matrix``, overwriting it."""
        lower, info = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1, clean=0)
        if info or not np.isfinite(lower.diagonal()).all():
            cause = f"is not positive definite at row {info}" if info else "is not finite"
            raise FactorizationError(
                f"the {len(matrix)} × {len(matrix)} covariance matrix {cause}; "
                "raise the noise variance (for the ridge estimator, lam) or check the kernel"
            )
        return cls(lower)

    def log_determinant(self) -> float:
        """log |A|."""
        return 2.0 * float(np.log(self.lower.diagonal()).sum())

    def whiten(self, rows: Array) -> Array:
        """L⁻¹ applied to each row of ``rows`` [K, M], overwriting it."""
        return blas.dtrsm(1.0, self.lower, rows.T, lower=1, overwrite_b=1).T

    def solve(self, vector: Array) -> Array:
        """A⁻¹ vector."""
        half = blas.dtrsv(self.lower, vector, lower=1)
        return blas.dtrsv(self.lower, half, lower=1, trans=1)

    def into_inverse(self) -> Array:
        """The upper triangle of A⁻¹, in the memory of this factor, which is lost."""
        return lapack.dpotri(self.lower, lower=1, overwrite_c=1)[0].T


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


def covariance_root(covariance: Array) -> Array:
    """R with R Rᵀ = covariance. Eigenvalues that rounding made negative count as zero."""
    values, vectors = eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))
