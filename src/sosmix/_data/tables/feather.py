"""Feather files, which are Arrow's own format, and Arrow streams."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.feather

from .arrow import ArrowSource
from .options import ReadOptions
from .wording import first_line


class FeatherSource(ArrowSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._path = path
        with self._open() as (schema, _):
            self._describe(schema, options)

    def _read(self, indices: Sequence[int], n_rows: int) -> Iterator[list[pa.Array]]:
        with self._open() as (_, batches):
            for batch in batches:
                batch.validate(full=True)  # Arrow trusts the offsets in a file.
                for start in range(0, len(batch), n_rows):
                    yield [batch.column(index).slice(start, n_rows) for index in indices]

    @contextmanager
    def _open(self) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
        try:
            with self._path.open("rb") as file:
                start = file.read(6)
                file.seek(0)
                if start.startswith(b"FEA1"):
                    with warnings.catch_warnings(action="ignore"):  # That the format is old is not the reader's fault.
                        table = pyarrow.feather.read_table(file)
                    yield table.schema, iter(table.to_batches())
                elif start != b"ARROW1":
                    stream = pa.ipc.open_stream(file)
                    yield stream.schema, iter(stream)
                else:
                    reader = pa.ipc.open_file(file)
                    yield reader.schema, map(reader.get_batch, range(reader.num_record_batches))
        except (pa.ArrowException, OSError, UnicodeError, MemoryError) as error:
            raise ValueError(f"The Feather file cannot be read ({first_line(error)}). Export it again.") from None
