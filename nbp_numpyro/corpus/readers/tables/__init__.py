"""Tables of texts or of counts: delimited text, workbooks, frames and JSON."""

from ._delimited import delimited_rows, is_table
from ._exports import Export
from ._frames import parquet_frame, read_frame, read_parquet
from ._header import find_table
from ._json import json_format, read_json, read_json_lines, read_value
from ._layout import read_table
from ._table import metadata_of
from ._texts import read_records
from ._workbook import is_workbook, workbook_rows
