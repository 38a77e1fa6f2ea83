"""A Fine–Gray fit laid out as R's class ``crr``."""

from collections.abc import Mapping, Sequence
from typing import Any

from crstats.r.objects._values import RValue, r_list

_FIELDS = "coef loglik score inf var res uftime bfitj tfs converged call n n_missing loglik_null invinf"


def r_crr(fields: Mapping[str, Any], terms: Sequence[str]) -> RValue:
    """``fields`` has R's names, with underscores for dots."""
    named = {**fields, "coef": RValue(fields["coef"], {"names": list(terms)})}
    return r_list({name.replace("_", "."): named[name] for name in _FIELDS.split()}, "crr")
