import numpy as np
import pytest

from gphamilton import linalg
from gphamilton.errors import FactorizationError
from gphamilton.linalg import Cholesky


def test_the_log_determinant_does_not_depend_on_where_memory_lies(monkeypatch):
    """NumPy takes another logarithm, with other rounding, if its result lies just past a strided
    input. Here every result is put there."""
    size, rng, log = 400, np.random.default_rng(0), np.log
    memory = np.empty(size * size + size + 1)
    factor = Cholesky(memory[: size * size].reshape(size, size).T)
    for _ in range(200):
        np.fill_diagonal(factor.lower, rng.uniform(0.5, 1.7, size))
        apart = factor.log_determinant()
        with monkeypatch.context() as patch:
            patch.setattr(np, "log", lambda x: log(x, out=memory[-size:]))
            assert factor.log_determinant() == apart


@pytest.mark.parametrize("size", [21, 22, 26])
def test_large_matrices_go_by_strips_to_the_same_results(size, monkeypatch):
    monkeypatch.setattr(linalg, "_SAFE_SIZE", 10)
    monkeypatch.setattr(linalg, "_STRIP", 7)
    rows, total = np.random.default_rng(0).normal(size=(30, size)), np.eye(size)
    linalg.add_gram_of_columns(total, rows)
    matrix = np.eye(size) + rows.T @ rows
    np.testing.assert_allclose(np.triu(total), np.triu(matrix))
    factor = linalg.Cholesky.of(total)
    np.testing.assert_allclose(np.tril(factor.lower), np.linalg.cholesky(matrix))
    np.testing.assert_allclose(factor.inverse(), np.linalg.inv(matrix), atol=1e-12)
    matrix[16, 16] = -1.0
    with pytest.raises(FactorizationError, match="at row 17"):
        linalg.Cholesky.of(matrix)
