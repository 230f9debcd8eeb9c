import errno

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile

from gphamilton._jit import jit


def test_a_full_cache_folder_does_not_end_the_work(monkeypatch):
    attempts = []

    def full(*arguments):
        attempts.append(arguments)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert jit()(lambda x: x[0] + 1)(np.ones(1)) == 2
    assert attempts


def test_a_truncated_index_is_repaired(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def hits():
        compiled = jit()(double)
        assert compiled(2.0) == 4
        return sum(compiled.stats.cache_hits.values())

    assert (hits(), hits()) == (0, 1)
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert (hits(), hits()) == (0, 1)


def double(x):
    return 2 * x
