"""The tables and columns of polars, Arrow and the like, as pandas holds them."""

from typing import Any

import numpy as np


def as_pandas(value: Any) -> Any:
    """Convert another library's table or column. Anything else is returned as it is."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        import pandas as pd

        return pd.DataFrame(value)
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
            return pd.Series(table.to_list())
        return pd.DataFrame(table.to_dict(as_series=False))
