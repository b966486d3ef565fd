import pytest

import qpmf


@pytest.fixture
def read(tmp_path):
    def read(content, name="model.qps"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return qpmf.read(tmp_path / name)

    return read
