"""Real data that comes from R. ``--record`` fetches it again, and the copy serves machines without R."""

from pathlib import Path

import pandas as pd

from crstats.r.objects._session import call_r

_PBC = Path(__file__).parent / "recorded" / "pbc.csv"
_PBC_COLUMNS = ["time", "status", "trt", "age", "sex", "edema", "bili", "albumin", "protime", "stage"]


def pbc() -> pd.DataFrame:
    """The 418 Mayo Clinic patients with primary biliary cirrhosis, from Terry Therneau's R package survival.

    ``status`` is 0 (censored), 1 (transplant) or 2 (death). ``trt``, ``protime`` and ``stage`` have missing values.
    """
    return pd.read_csv(_PBC)


def record_pbc() -> None:
    columns = call_r("function(columns) survival::pbc[columns]", _PBC_COLUMNS)
    pd.DataFrame(columns).to_csv(_PBC, index=False, float_format="%.15g", lineterminator="\n")
