"""What the predictions of Cox and Fine–Gray fits have in common."""

import pandas as pd

from crstats.display._wording import describe_cause, describe_time

MOST_CURVES_SHOWN = 6
COARSE_SHARE = 0.1  # of its risk set that is tied with the typical failure


def read_prediction(table: pd.DataFrame, time_name: str, confidence_level: float) -> str:
    """One sentence on the first covariate level of a tidy table, at the last time with an estimate."""
    group = table["group"].iloc[0]
    where = "" if group == "all" else f" at {group}"
    known = table[table["group"] == group].dropna(subset="estimate")
    if known.empty:
        return f"The follow-up{where} is too short to predict the risk at these times."
    last = known[known["time"] == known["time"].max()]
    risks = [
        f"{estimate:.1%} for {describe_cause(cause)}"
        + (f" ({100 * confidence_level:g}% limits {low:.1%} to {high:.1%})" if low <= high else "")
        for cause, estimate, low, high in last[["cause", "estimate", "conf_low", "conf_high"]].itertuples(index=False)
    ]
    return f"The predicted risk by {describe_time(time_name, known['time'].max())}{where} is {', '.join(risks)}."
