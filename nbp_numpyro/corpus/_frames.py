"""The tables and columns of polars, Arrow and the like, as pandas holds them."""

from typing import Any

import numpy as np


def as_pandas(value: Any) -> Any:
    """Convert another library's table or column. Anything else is returned as it is."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        import pandas as pd

        return pd.DataFrame(value)
    if isinstance(value, dict) and any(map(_is_foreign_column, set(map(type, value.values())))):
        return {name: as_pandas(column) for name, column in value.items()}
    library = type(value).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "scipy", "pandas") or hasattr(value, "obs_names"):
        return value
    import narwhals.stable.v2 as narwhals
    import pandas as pd

    table = narwhals.from_native(value, allow_series=True, pass_through=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if not isinstance(table, narwhals.DataFrame | narwhals.Series):
        if library not in ("pyarrow", "datasets"):
            return value
        convert = getattr(value, "to_pandas", None) or getattr(value, "read_pandas", None)
        return convert() if convert else value
    try:
        return table.to_pandas()
    except ImportError:  # polars converts through pyarrow, which its users need not have.
        if isinstance(table, narwhals.Series):
            return _by_cell(table)
        return pd.DataFrame({name: _by_cell(table[name]) for name in table.columns})


def _is_foreign_column(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("polars", "pyarrow")


def _by_cell(column: Any) -> Any:
    import pandas as pd

    levels = getattr(column.dtype, "categories", None)  # An Enum's, in their order.
    cells = column.to_list()
    return pd.Series(cells if levels is None else pd.Categorical(cells, levels, ordered=True))
