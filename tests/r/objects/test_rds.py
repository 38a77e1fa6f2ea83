import gzip

import numpy as np
import pandas as pd
import pytest

from crstats.r.objects import _rds
from crstats.r.objects._session import call_r


@pytest.mark.r
@pytest.mark.parametrize("part", [7, 1 << 22])
def test_r_reads_the_same_table_in_however_many_parts_it_was_compressed(part, monkeypatch, tmp_path):
    monkeypatch.setattr(_rds, "_BYTES_PER_PART", part)
    table = pd.DataFrame({"a": ["x", "é", "x"], "b": [1.5, -np.inf, 0], "c": pd.array([True, None, False]), "d": 7})
    (path := tmp_path / "table.rds").write_bytes(_rds.rds_bytes(table))
    check = """function(path) identical(readRDS(path),
        data.frame(a = c("x", "\\u00e9", "x"), b = c(1.5, -Inf, 0), c = c(TRUE, NA, FALSE), d = 7L))"""
    assert call_r(check, str(path))[0]
    assert gzip.decompress(path.read_bytes()) == _rds.rds_bytes(table, compress=False)
