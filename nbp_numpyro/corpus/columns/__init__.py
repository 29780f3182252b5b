"""The one place that gives a column its type, whatever it came from.

`typed_table` is for a table on its way in. It returns the values that a corpus keeps, and refuses
nothing but a type that was asked for and cannot be had. `column_of` is for a column that is about
to be used: it says what the column is, and why if that is in doubt. Typing twice changes nothing.

What typing learned, such as the order of day and month, travels in the frame's `attrs`. It only
settles doubts about a part of the table or about new documents, so if it is lost they are refused.
"""

from ._calendar import places_in_cycle
from ._column import Column, Unreadable
from ._new_values import conformed, level_codes, missing_in
from ._table import column_of, described, facts_of, typed_table, with_facts
from ._typing import typed
