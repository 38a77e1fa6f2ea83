"""Competing-risks statistics: is one cause of failure more serious than another, when, and for whom?

Build a `Sample` from a table, and pass it to an estimator, a test or a regression.
"""

from crstats import cmprsk, datasets, simulate
from crstats._errors import ConvergenceError, CrstatsWarning, DependencyError, Error, InputError, UndefinedError
from crstats._progress import report_progress
from crstats._version import __version__ as __version__
from crstats.curves._hazard import CauseSpecificHazard, cause_specific_hazard
from crstats.curves._incidence import CumulativeIncidence, cumulative_incidence
from crstats.curves._ordered_incidence import OrderedIncidence, ordered_incidence
from crstats.data._sample import Sample
from crstats.display._result import HypothesisTest, Result
from crstats.formula._covariates import Covariate
from crstats.inference._compare_causes import CauseComparison, compare_causes
from crstats.inference._critical_values import rank_critical_values
from crstats.inference._independence import IndependenceTest, independence_test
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

__all__ = [
    "AdjustedTest",
    "CauseComparison",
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
    "Error",
    "FineGrayFit",
    "FineGrayPrediction",
    "GrayTest",
    "HoltTest",
    "HypothesisTest",
    "IncidenceContrast",
    "IndependenceTest",
    "InputError",
    "OrderedIncidence",
    "OrderedLRTest",
    "PowerStudy",
    "ProportionalityCheck",
    "RComparison",
    "RankTest",
    "Result",
    "Sample",
    "SampleSize",
    "SupremumTest",
    "UndefinedError",
    "adjusted_test",
    "cause_specific_cox",
    "cause_specific_hazard",
    "cmprsk",
    "compare_causes",
    "compare_with_r",
    "cumulative_incidence",
    "datasets",
    "fine_gray",
    "gray_test",
    "incidence_difference",
    "incidence_ratio",
    "independence_test",
    "list_tables",
    "ordered_incidence",
    "ordered_lr_test",
    "power",
    "rank_critical_values",
    "rank_test",
    "read_table",
    "report_progress",
    "sample_size",
    "simulate",
    "supremum_test",
]

from crstats import (
    _new_curves,
    _new_figures,
    _new_gray,
    _new_groups,
    _new_regression,
    _new_scores,
    _new_tables,
    _new_tests,
)
from crstats._new_curves import *  # noqa: F403
from crstats._new_figures import *  # noqa: F403
from crstats._new_gray import *  # noqa: F403
from crstats._new_groups import *  # noqa: F403
from crstats._new_regression import *  # noqa: F403
from crstats._new_scores import *  # noqa: F403
from crstats._new_tables import *  # noqa: F403
from crstats._new_tests import *  # noqa: F403

__all__ += _new_curves.__all__
__all__ += _new_figures.__all__
__all__ += _new_gray.__all__
__all__ += _new_groups.__all__
__all__ += _new_regression.__all__
__all__ += _new_scores.__all__
__all__ += _new_tables.__all__
__all__ += _new_tests.__all__

from crstats import _new_unknown  # noqa: E402
from crstats._new_unknown import *  # noqa: E402, F403

__all__ += _new_unknown.__all__

from crstats import _new_sieve  # noqa: E402
from crstats._new_sieve import *  # noqa: E402, F403

__all__ += _new_sieve.__all__
