import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from crstats.r.objects._session import call_r
from tests.support import AWKWARD_LABELS

pytestmark = pytest.mark.r


def test_columns_reach_r_with_their_types_and_missing_values():
    table = pd.DataFrame(
        {
            "whole": pd.array([1, None, 3, 4], dtype="Int64"),
            "real": [1.5, np.nan, np.inf, 0],
            "text": [AWKWARD_LABELS[0], None, *AWKWARD_LABELS[1:]],
            "code": pd.Categorical([20, None, 10, 10], [20, 10]),
        }
    )
    seen = call_r("function(d) list(class = sapply(d, class), na = is.na(d), text = d$text, code = d$code)", table)
    assert seen["class"].tolist() == ["integer", "numeric", "character", "factor"]
    np.testing.assert_array_equal(seen["na"], table.isna())
    assert seen["text"].tolist() == [AWKWARD_LABELS[0], None, *AWKWARD_LABELS[1:]]
    assert seen["code"].tolist() == ["20", None, "10", "10"]


def test_starting_r_leaves_the_library_path_of_later_processes_alone():
    code = (
        "import os; from crstats.r.objects._session import start_r; start_r(); print(flush=True); "
        "os.system('echo [$LD_LIBRARY_PATH]')"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.splitlines()[-1] == f"[{os.environ.get('LD_LIBRARY_PATH', '')}]"
