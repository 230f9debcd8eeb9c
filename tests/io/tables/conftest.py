import pytest

import gphamilton as gh


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text)
        return gh.read_table(tmp_path / "data.csv", **options)

    return read
