import io
from types import SimpleNamespace

import numpy as np
import pytest

from sosmix._data.tables import ReadOptions, chunks, open_table, write_predictions


@pytest.fixture
def saved(tmp_path):
    """A path for content given as text, bytes or a path. It has no extension, as formats go by content."""

    def save(content):
        if not isinstance(content, str | bytes):
            return content
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(saved):
    def read(content, **options):
        with open_table(saved(content), ReadOptions(**options)) as table:
            values, weights = zip(*table.blocks(), strict=True)
            return SimpleNamespace(
                rows=np.vstack(values).tolist(),
                weights=None if weights[0] is None else np.concatenate(weights).tolist(),
                columns=table.columns,
                notes=" ".join(table.notes),
                table=table,
            )

    return read


@pytest.fixture
def predicted(saved):
    def predicted(content, predict=lambda values: {"sum": values.sum(axis=1)}, **options):
        out = io.StringIO()
        with open_table(saved(content), ReadOptions(**options)) as table:
            write_predictions(table, predict, out)
        return out.getvalue()

    return predicted


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_CHARACTERS", 200)
