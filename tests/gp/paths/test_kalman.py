import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from gphamilton.gp.paths import LinkedFilter, LinkedSmoother, Links


def test_matches_dense_algebra_with_gaps_and_unmeasured_components():
    rng, first, count = np.random.default_rng(0), np.array([0, 1, 2, 3, 5, 6, 7]), 9
    A, roots = np.eye(3) + 0.4 * rng.normal(size=(7, 3, 3)), 0.2 * rng.normal(size=(7, 3, 2))
    Q, noise, wide = (
        roots @ roots.transpose(0, 2, 1),
        rng.uniform(0.1, 1, (count, 3)),
        np.array([2.0, 3, 4]),
    )
    noise[:, 2] = noise[2, 0] = noise[5, 1] = np.inf
    kalman = LinkedFilter(Links(noise, first, np.ones(7)), A, noise, Q, wide)

    # An unmeasured value has an enormous variance, but for a chain's first, which has ``wide``.
    R = np.where(np.isinf(noise), 1e7, noise)
    R[[0, 5]] = np.where(np.isinf(noise[[0, 5]]), wide, R[[0, 5]])
    E = np.zeros((21, 27))
    for i, n in enumerate(first):
        E[3 * i : 3 * i + 3, 3 * n : 3 * n + 6] = np.hstack([-A[i], np.eye(3)])
    C = E * R.ravel() @ E.T + block_diag(*Q)
    columns = rng.normal(size=(7, 3, 4))
    flat, white = columns.reshape(21, 4), kalman.whiten(columns)
    assert_allclose(white.T @ white, flat.T @ np.linalg.solve(C, flat), rtol=1e-5)
    solved = LinkedSmoother(kalman, columns[:, :, 0], columns[:, :, 1:]).solved
    assert_allclose(solved.reshape(21, 4), np.linalg.solve(C, flat), atol=1e-5)
    assert_allclose(
        kalman.log_determinant, np.linalg.slogdet(C)[1] - np.sum(R == 1e7) * np.log(1e7), rtol=1e-5
    )

    smoother, gain = (
        LinkedSmoother(kalman, columns[:, :, 0]),
        R.reshape(-1, 1) * E.T @ np.linalg.inv(C),
    )
    assert_allclose(smoother.errors.ravel(), gain @ flat[:, 0], atol=1e-4)
    # In the information form, which an enormous variance does not spoil.
    floor = 1e-7 * np.eye(21)
    covariance = np.linalg.inv(
        np.diag(1 / R.ravel()) + E.T @ np.linalg.solve(block_diag(*Q) + floor, E)
    )
    assert_allclose(
        smoother.covariances(), np.einsum("nanb->nab", covariance.reshape(9, 3, 9, 3)), atol=1e-4
    )
