import os
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

import gphamilton as gh
from gphamilton.io import replacing

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs pipes and modes")


def test_a_pipe_is_written_through(fitted, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        content = pool.submit(pipe.read_bytes)
        gh.save(fitted, pipe)
    assert pipe.is_fifo()
    (tmp_path / "copy").write_bytes(content.result())
    assert gh.load(tmp_path / "copy").training_loss() == fitted.training_loss()


def test_a_draft_is_as_private_as_the_old_file(tmp_path):
    (path := tmp_path / "model.gph").touch(0o600)
    with replacing(path) as stream:
        assert [stat.S_IMODE(file.stat().st_mode) for file in tmp_path.iterdir()] == [0o600] * 2
        stream.write(b"new")
    assert stat.S_IMODE(path.stat().st_mode) == 0o600 and path.read_bytes() == b"new"


def test_a_read_only_file_stays(fitted, tmp_path):
    (path := tmp_path / "model.gph").write_bytes(b"old")
    path.chmod(0o444)
    with pytest.raises(gh.ModelFileError, match="read-only"):
        gh.save(fitted, path)
    assert path.read_bytes() == b"old"


def test_a_missing_folder_is_named_before_a_report_is_made(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr("gphamilton.reporting._report.write_report", pytest.fail)
    with pytest.raises(FileNotFoundError, match=r"no folder \S*missing:"):
        gh.report(fitted, tmp_path / "missing" / "report.html")
