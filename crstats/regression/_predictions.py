"""What the predictions of Cox and Fine–Gray fits, and their contrasts, have in common: their readings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crstats._errors import plural
from crstats._types import Floats
from crstats.display._wording import describe_cause, describe_risk, describe_time, joined

MOST_CURVES_SHOWN = 6
COARSE_SHARE = 0.1  # of its risk set that is tied with the typical failure


@dataclass(frozen=True)
class FollowUp:
    """What a reading must know of the subjects behind some curves."""

    time_name: str
    reading_time: float
    first_entries: tuple[float, ...] = (0.0,)  # the distinct ones of the strata in use
    is_thin: bool = False

    @property
    def among(self) -> str:
        """Whom a risk describes, such as " among those free of failure at time 4", if not everybody."""
        if len(self.first_entries) > 1:
            return " among those free of failure at the first entry into their stratum"
        return f" among those free of failure at time {self.first_entries[0]:g}" * (self.first_entries[0] > 0)

    @property
    def full_stop(self) -> str:
        """The end of a sentence that quotes a risk."""
        return (
            ", though with few at risk under delayed entry this is unreliable (see the notes)." if self.is_thin else "."
        )

    def overview_times(self, time: Floats, failures: Floats) -> Floats:
        """The quartiles of the failure times, and the time of the reading."""
        if not len(time):
            return np.array([self.reading_time])
        quartiles = np.quantile(time, [0.25, 0.5, 0.75], weights=failures, method="inverted_cdf")
        return np.union1d(quartiles, [self.reading_time])

    def read(self, subject: str, phrases: Sequence[str | None], groups: Sequence[str]) -> str:
        """From a phrase for each of the first covariate levels, which is None past the end of its follow-up."""
        first, *others = (phrase or "unknown, as follow-up has ended" for phrase in phrases)
        where = f" at {groups[0]}" * (groups[0] != "all")
        sentence = f"By {describe_time(self.time_name, self.reading_time)}, {subject}{where}{self.among} is {first}"
        sentence += "".join(f"; at {group} it is {phrase}" for phrase, group in zip(others, groups[1:], strict=False))
        sentence += self.full_stop
        if rest := len(groups) - len(phrases):
            time = np.format_float_positional(self.reading_time, trim="-")
            sentence += f" For the {plural(rest, 'other covariate level')}, see .at({time})."
        return sentence


def read_prediction(
    table: pd.DataFrame, n_causes: int, groups: Sequence[str], follow_up: FollowUp, confidence_level: float
) -> str:
    """From a tidy table of the first levels that holds the reading time."""
    rows = list(table[table["time"] == follow_up.reading_time].itertuples(index=False))
    phrases = [
        joined(
            f"{describe_risk(row.estimate, row.conf_low, row.conf_high, confidence_level)} "
            f"for {describe_cause(row.cause)}"
            for row in rows[first : first + n_causes]
        )
        if rows[first].estimate >= 0
        else None
        for first in range(0, len(rows), n_causes)[: max(1, MOST_CURVES_SHOWN // n_causes)]
    ]
    return follow_up.read("the predicted risk", phrases, groups)
