"""Public names on their way into the package's own list."""

from crstats.tables._baseline import BaselineTable, baseline_table
from crstats.tables._incidence import IncidenceTable, incidence_table
from crstats.tables._regression import RegressionTable, regression_table
from crstats.tables._report import write_report
from crstats.tables._table import PaperTable

__all__ = [
    "BaselineTable",
    "IncidenceTable",
    "PaperTable",
    "RegressionTable",
    "baseline_table",
    "incidence_table",
    "regression_table",
    "write_report",
]
