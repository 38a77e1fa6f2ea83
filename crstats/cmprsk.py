"""The functions of R's package cmprsk, with its arguments, fields, printed tables and plots.

Dots in R's names become underscores. Vectors pair up by position, never by their index.
"""

from crstats.r.cmprsk._crr import Crr, CrrSummary
from crstats.r.cmprsk._cuminc import Cuminc, Timepoints
from crstats.r.cmprsk._functions import crr, cuminc, predict_crr, summary_crr, timepoints
from crstats.r.cmprsk._predicted import CrrPrediction

__all__ = [
    "Crr",
    "CrrPrediction",
    "CrrSummary",
    "Cuminc",
    "Timepoints",
    "crr",
    "cuminc",
    "predict_crr",
    "summary_crr",
    "timepoints",
]
