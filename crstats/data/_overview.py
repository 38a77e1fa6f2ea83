"""How a sample shows itself: its subjects by outcome, and its notes."""

from dataclasses import dataclass
from html import escape

import pandas as pd

from crstats._errors import listing, plural
from crstats._types import Label
from crstats.data._rows import Rows
from crstats.io._coded import codes_of


@dataclass(frozen=True)
class Overview:
    rows: Rows
    time_name: Label
    causes: tuple[Label, ...]
    censored: tuple[Label, ...]
    notes: tuple[str, ...]

    def text(self) -> str:
        return "\n".join([self._headline(), self._tally().to_string(index=False), *self.notes])

    def html(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        table = self._tally().to_html(index=False, border=0)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(self._headline())}</b></p>{table}{notes}</div>'
        )

    def _headline(self) -> str:
        time = self.rows.time
        return f"Sample of {plural(self.rows.n, 'subject')}, with {self.time_name} from {time[0]:g} to {time[-1]:g}"

    def _tally(self) -> pd.DataFrame:
        failures, codes = self.rows.failures(len(self.causes)).tolist(), codes_of(self.causes)
        causes = [f"{codes[cause]} = {cause}" if cause in codes else str(cause) for cause in self.causes]
        censoring = f"censored ({listing(self.censored)})" if self.censored else "censored"
        return pd.DataFrame({"outcome": [*causes, censoring], "subjects": [*failures, self.rows.n - sum(failures)]})
