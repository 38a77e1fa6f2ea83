"""What Cox and Fine–Gray results say of their ties and robust variances, with the sources."""

import math

from crstats.core._leverage import HeavySubjects, Laws, Leverage
from crstats.core._sandwich import WaldLaw
from crstats.data._rows import Rows
from crstats.display._references import LIN_WEI, cite, source

BRESLOW = source("Breslow, N.", 1974, "Covariance analysis of censored survival data. Biometrics 30, 89–99.")
EFRON = source(
    "Efron, B.",
    1977,
    "The efficiency of Cox's likelihood function for censored data. Journal of the American Statistical Association "
    "72, 557–565.",
)
BELL_MCCAFFREY = source(
    "Bell, R. M.; McCaffrey, D. F.",
    2002,
    "Bias reduction in standard errors for linear regression with multi-stage samples. Survey Methodology 28, 169–181.",
)
MACKINNON_WHITE = source(
    "MacKinnon, J. G.; White, H.",
    1985,
    "Some heteroskedasticity-consistent covariance matrix estimators with improved finite sample properties. "
    "Journal of Econometrics 29, 305–325.",
)


def robust_methods(rows: Rows, laws: Laws) -> list[str]:
    sentence = f"Standard errors came from the robust sandwich variance {cite(LIN_WEI)}{_summed(rows)}."
    return [sentence, *small_sample_methods(laws)]


def small_sample_methods(laws: Laws) -> list[str]:
    if isinstance(laws, WaldLaw) and math.isinf(laws.clusters):
        return []
    if isinstance(laws, HeavySubjects):
        return [
            "To allow for heavily weighted subjects, confidence limits and Wald tests of the coefficients used a "
            f"correction for leverage {cite(MACKINNON_WHITE)} and a t or F distribution."
        ]
    how = "from their effective number"
    if isinstance(laws, Leverage):
        how = f"by Satterthwaite's approximation for each contrast {cite(BELL_MCCAFFREY)}"
        if laws.uneven:
            how += f", limited by the clusters' effective number ({laws.uneven.law.clusters:.1f})"
    return [
        "To allow for the limited number of clusters, confidence limits and Wald tests used a scaled t or F "
        f"distribution, with degrees of freedom {how}."
    ]


def robust_facts(rows: Rows) -> list[tuple[str, str]]:
    corrected = "; limits and p-values allow for their number" * (rows.cluster is not None)
    return [("Standard errors", f"robust{_summed(rows)}{corrected}")]


def _summed(rows: Rows) -> str:
    if rows.cluster is not None:
        return ", summed within clusters"
    return "" if rows.subject is None else ", summed within subjects"
