"""Small tables, made quickly. Working out their types would take pandas a tenth of a small regression's time."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

try:
    from pandas.api.internals import create_dataframe_from_blocks as _from_blocks
except ImportError:  # before pandas 3
    _from_blocks = None


def table_of(columns: dict[str, np.ndarray | list[Any]]) -> pd.DataFrame:
    """A table that owns these columns, which are arrays of numbers or lists of labels."""
    rows = pd.RangeIndex(len(next(iter(columns.values()))))
    if _from_blocks is None or not len(rows):
        return pd.DataFrame(columns, rows)
    blocks = [
        (values[None] if isinstance(values, np.ndarray) else _block_of(*values).copy(), np.array([position]))
        for position, values in enumerate(columns.values())
    ]
    return _from_blocks(blocks, rows, _header(*columns).view())


@lru_cache(maxsize=32, typed=True)
def _block_of(*labels: Any) -> Any:
    column = pd.Series(list(labels))
    return column.to_numpy()[None] if isinstance(column.dtype, np.dtype) else column.array


@lru_cache(maxsize=32)
def _header(*names: str) -> pd.Index:
    return pd.Index(list(names))
