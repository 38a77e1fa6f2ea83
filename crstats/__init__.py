"""Competing-risks statistics: is one cause of failure more serious than another, when, and for whom?

Build a `Sample` from a table, and pass it to an estimator, a test or a regression.
"""

from crstats import cmprsk, datasets, simulate
from crstats._errors import ConvergenceError, CrstatsWarning, DependencyError, Error, InputError, UndefinedError
from crstats._progress import report_progress
from crstats._version import __version__ as __version__
from crstats.curves._follow_up import FollowUp, follow_up
from crstats.curves._hazard import CauseSpecificHazard, cause_specific_hazard
from crstats.curves._incidence import CumulativeIncidence, cumulative_incidence
from crstats.curves._ordered_incidence import OrderedIncidence, ordered_incidence
from crstats.curves._survival import EventFreeSurvival, event_free_survival
from crstats.curves._time_lost import TimeLost, time_lost
from crstats.data._sample import Sample
from crstats.display._figure_options import FigureOptions
from crstats.display._result import HypothesisTest, Result
from crstats.effects.efficacy._by_cause import efficacy_by_cause
from crstats.effects.efficacy._by_mark import efficacy_by_mark
from crstats.effects.efficacy._cause_result import EfficacyByCause
from crstats.effects.efficacy._mark_check import MarkCheck
from crstats.effects.efficacy._mark_result import EfficacyByMark
from crstats.effects.efficacy._sieve import SieveTest
from crstats.effects.groups._cause_test import CauseEffectTest
from crstats.effects.groups._compare import compare_groups
from crstats.effects.groups._result import GroupComparison
from crstats.effects.scores._pseudo import pseudo_values
from crstats.effects.scores._result import PredictionScores
from crstats.effects.scores._score import score_predictions
from crstats.effects.tipping._result import TippingPoint
from crstats.effects.tipping._tipping import tipping_point
from crstats.formula._covariates import Covariate
from crstats.inference._compare_causes import CauseComparison, compare_causes
from crstats.inference._critical_values import rank_critical_values
from crstats.inference._independence import IndependenceTest, independence_test
from crstats.inference._logrank import LogRankTest, logrank_test
from crstats.inference._rank import RankTest, rank_test
from crstats.inference._supremum import SupremumTest, supremum_test
from crstats.inference.gray._test import GrayTest, gray_test
from crstats.inference.order._result import ChiBarSquareTest, OrderedLRTest
from crstats.inference.order._test import ordered_lr_test
from crstats.io._read_table import list_tables, read_table
from crstats.r._live_check import RComparison, compare_with_r
from crstats.regression._proportionality import ProportionalityCheck
from crstats.regression.cox._across_causes import EffectComparison, HoltTest
from crstats.regression.cox._adjusted_test import AdjustedTest, adjusted_test
from crstats.regression.cox._contrasts import IncidenceContrast, incidence_difference, incidence_ratio
from crstats.regression.cox._prediction import CoxPrediction
from crstats.regression.cox._regression import cause_specific_cox
from crstats.regression.cox._result import CoxFit
from crstats.regression.fine_gray._prediction import FineGrayPrediction
from crstats.regression.fine_gray._regression import fine_gray
from crstats.regression.fine_gray._result import FineGrayFit
from crstats.studies._power import PowerStudy, power
from crstats.studies._sample_size import SampleSize, sample_size
from crstats.tables._baseline import BaselineTable, baseline_table
from crstats.tables._incidence import IncidenceTable, incidence_table
from crstats.tables._regression import RegressionTable, regression_table
from crstats.tables._report import write_report
from crstats.tables._table import PaperTable

__all__ = [
    "AdjustedTest",
    "BaselineTable",
    "CauseComparison",
    "CauseEffectTest",
    "CauseSpecificHazard",
    "ChiBarSquareTest",
    "ConvergenceError",
    "Covariate",
    "CoxFit",
    "CoxPrediction",
    "CrstatsWarning",
    "CumulativeIncidence",
    "DependencyError",
    "EffectComparison",
    "EfficacyByCause",
    "EfficacyByMark",
    "Error",
    "EventFreeSurvival",
    "FigureOptions",
    "FineGrayFit",
    "FineGrayPrediction",
    "FollowUp",
    "GrayTest",
    "GroupComparison",
    "HoltTest",
    "HypothesisTest",
    "IncidenceContrast",
    "IncidenceTable",
    "IndependenceTest",
    "InputError",
    "LogRankTest",
    "MarkCheck",
    "OrderedIncidence",
    "OrderedLRTest",
    "PaperTable",
    "PowerStudy",
    "PredictionScores",
    "ProportionalityCheck",
    "RComparison",
    "RankTest",
    "RegressionTable",
    "Result",
    "Sample",
    "SampleSize",
    "SieveTest",
    "SupremumTest",
    "TimeLost",
    "TippingPoint",
    "UndefinedError",
    "adjusted_test",
    "baseline_table",
    "cause_specific_cox",
    "cause_specific_hazard",
    "cmprsk",
    "compare_causes",
    "compare_groups",
    "compare_with_r",
    "cumulative_incidence",
    "datasets",
    "efficacy_by_cause",
    "efficacy_by_mark",
    "event_free_survival",
    "fine_gray",
    "follow_up",
    "gray_test",
    "incidence_difference",
    "incidence_ratio",
    "incidence_table",
    "independence_test",
    "list_tables",
    "logrank_test",
    "ordered_incidence",
    "ordered_lr_test",
    "power",
    "pseudo_values",
    "rank_critical_values",
    "rank_test",
    "read_table",
    "regression_table",
    "report_progress",
    "sample_size",
    "score_predictions",
    "simulate",
    "supremum_test",
    "time_lost",
    "tipping_point",
    "write_report",
]
