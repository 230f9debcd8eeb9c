import pytest

from tests.notebooks import NOTEBOOKS, execute


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_runs_without_warnings_and_draws(path, tmp_path):
    outputs = [
        o for cell in execute(path, tmp_path, small=True).cells for o in cell.get("outputs", [])
    ]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", {}) for output in outputs)
