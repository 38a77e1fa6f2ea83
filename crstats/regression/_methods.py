"""What Cox and Fine–Gray results say of their ties and robust variances, with the sources."""

from crstats.core._leverage import Laws, Leverage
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


def robust_methods(rows: Rows, laws: Laws) -> list[str]:
    sentence = f"Standard errors came from the robust sandwich variance {cite(LIN_WEI)}{_summed(rows)}."
    return [sentence, *few_cluster_methods(laws) * (rows.cluster is not None)]


def few_cluster_methods(laws: Laws) -> list[str]:
    """For a fit with clusters."""
    how = "from their effective number"
    if isinstance(laws, Leverage):
        how = f"by Satterthwaite's approximation for each contrast {cite(BELL_MCCAFFREY)}"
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
