"""Users' files as streams of numeric rows.

`opening` recognises the format and picks a `Source` (`text`, `json_lines`, `sheets`, `arrow`, `arrays`).
`features` chooses the columns, and `Table` drops incomplete rows, the same way for every format. `writer` puts
predictions beside the original cells.
"""

from sosmix._data.tables.opening import open_table
from sosmix._data.tables.options import ReadOptions
from sosmix._data.tables.source import MAX_COLUMNS
from sosmix._data.tables.table import Table
from sosmix._data.tables.writer import write_predictions

__all__ = ["MAX_COLUMNS", "ReadOptions", "Table", "open_table", "write_predictions"]
