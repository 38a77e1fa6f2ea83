"""Results laid out as R's classes ``cuminc`` and ``crr``."""

from collections.abc import Mapping, Sequence
from typing import Any

from crstats._types import Floats
from crstats.r.objects._values import RValue, r_list

_FIELDS = "coef loglik score inf var res uftime bfitj tfs converged call n n_missing loglik_null invinf"


def r_crr(fields: Mapping[str, Any], terms: Sequence[str]) -> RValue:
    """``fields`` has R's names, with underscores for dots."""
    named = {**fields, "coef": RValue(fields["coef"], {"names": list(terms)})}
    return r_list({name.replace("_", "."): named[name] for name in _FIELDS.split()}, "crr")


def r_cuminc(
    names: Sequence[str], corners: Sequence[dict[str, Floats]], causes: Sequence[str], tests: Floats | None
) -> RValue:
    """``names`` are "<group> <cause>", with groups varying fastest. ``tests`` is causes × (stat, pv, df)."""
    members: tuple[object, ...] = tuple(corners)
    if tests is not None:
        members += (RValue(tests, {"dimnames": (list(causes), ["stat", "pv", "df"])}),)
        names = [*names, "Tests"]
    return RValue(members, {"names": list(names), "class": ["cuminc"]})
