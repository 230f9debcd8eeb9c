import errno
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from gphamilton._support.jit import jit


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


def test_a_half_written_entry_does_not_give_the_code_of_other_types(tmp_path, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert jit()(double)(2) == 4
    next(tmp_path.rglob("*.nbi")).unlink()
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert jit()(double)(0.25) == 0.5
    assert jit()(double)(0.25) == 0.5


FILES = {
    "__init__.py": "",
    "constants.py": "SHIFT = 1\n",
    "helper.py": """from gphamilton._support.jit import jit
@jit()
def scaled(x):
    return 10 * x
""",
    "loop.py": """from gphamilton._support.jit import jit
from .constants import SHIFT
from .helper import scaled
@jit()
def loop(x):
    return scaled(x) + SHIFT + 0
""",
}
FULL_DISK = """
def full(*arguments):
    raise OSError(28, "No space left on device")
numba.core.caching.IndexDataCacheFile._save_data = full
"""


@pytest.mark.slow
def test_the_next_process_runs_the_edited_code(tmp_path):
    def run(before=""):
        script = f"import numba.core.caching\n{before}\nfrom own.loop import loop\n"
        script += "print(loop(2), sum(loop.stats.cache_hits.values()))"
        command = [sys.executable, "-B", "-c", script]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout.split()

    def edit(name, old, new):
        (folder / name).write_text((folder / name).read_text().replace(old, new))

    (folder := tmp_path / "own").mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    assert (run(), run()) == (["21", "0"], ["21", "1"])
    edit("helper.py", "10", "20")
    assert run() == ["41", "0"]
    edit("constants.py", "1", "2")
    assert run() == ["42", "0"]
    edit("loop.py", "+ 0", "+ 5")
    assert (run(FULL_DISK), run(), run()) == (["47", "0"], ["47", "0"], ["47", "1"])
