import pytest

import ldtools as ld
from ldtools.data.reading import rows


@pytest.fixture(params=[rows.BLOCK, 1], ids=["whole", "by line"])
def read(request, tmp_path, monkeypatch):
    """Reads text as a file. What it finds must not depend on where the blocks are cut."""
    monkeypatch.setattr(rows, "BLOCK", request.param)

    def from_text(content, name="data.csv", **keys):
        (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ld.Empirical(file=path, **keys)

    return from_text
