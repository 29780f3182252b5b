"""Texts outside a table: lines, files, and tagged or marked-up records."""

from ._bibtex import is_bibtex
from ._markup import is_collection, is_markup
from ._plain import list_files, read_folder, read_lines
from ._printouts import refuse_printout, refuse_records
from ._records import is_tagged, read_markup, read_tagged
from ._tagged import dialect_of
