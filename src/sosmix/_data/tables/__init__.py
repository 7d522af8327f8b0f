"""Users' files as streams of numeric rows.

`opening` recognises the format and picks a `Source` (`text`, `json_lines`, `sheets`, `parquet`, `feather`, `arrays`).
`features` chooses the columns, and `Table` drops incomplete rows, the same way for every format. `writer` puts
predictions beside the original cells.
"""

from .opening import open_table
from .options import ReadOptions
from .source import MAX_COLUMNS
from .table import Table
from .writer import write_predictions

__all__ = ["MAX_COLUMNS", "ReadOptions", "Table", "open_table", "write_predictions"]
