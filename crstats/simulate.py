"""Models to simulate competing risks from. Each knows its true incidence curves."""

from crstats.studies._model import Model
from crstats.studies._named_models import block_basu, groups, gumbel, piecewise, weibull_cox
from crstats.studies._planned_models import clustered, from_risks, trial

__all__ = ["Model", "block_basu", "clustered", "from_risks", "groups", "gumbel", "piecewise", "trial", "weibull_cox"]
