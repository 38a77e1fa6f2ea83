"""A live R, through rpy2."""

import os
import warnings
from typing import Any

import numpy as np

from crstats._errors import DependencyError

_LIBRARY_PATH = "LD_LIBRARY_PATH"
# rpy2 3.6 calls functions that came with R 4.5. Installing 3.5 over it leaves two of its parts behind, and fails too.
_INSTALL = (
    'Install R, then rpy2: with R 4.5 or later, pip install "rpy2>=3.5.17"; with any R before 4.5, '
    'pip uninstall rpy2 rpy2-rinterface rpy2-robjects, and then pip install "rpy2==3.5.17". Restart Python afterwards.'
)


def start_r() -> Any:
    """The module ``rpy2.robjects``, or an error that says what to install."""
    libraries = os.environ.get(_LIBRARY_PATH)
    try:
        with warnings.catch_warnings():  # the panel starts R on its work thread, and interrupts still reach Python
            warnings.filterwarnings("ignore", "R is not initialized by the main thread")
            from rpy2 import robjects
    except Exception as error:  # rpy2 raises all sorts when R is missing or does not match it
        raise DependencyError(
            f"This needs R and rpy2, which did not start ({error}). {_INSTALL} A result's .to_rds(path) needs neither."
        ) from None
    finally:
        # rpy2 puts the system's folders first. A Python started later, such as a power study's worker, would then
        # load the system's libpython in place of its own, and fail.
        if libraries is None:
            os.environ.pop(_LIBRARY_PATH, None)
        else:
            os.environ[_LIBRARY_PATH] = libraries
    return robjects


def to_live_r(value: Any) -> Any:
    """An rpy2 object. It travels in R's own format, so that it equals what ``to_rds`` writes."""
    robjects = start_r()
    from rpy2.rinterface import ByteSexpVector

    from crstats.r.objects._rds import rds_bytes

    with robjects.default_converter.context():
        return robjects.baseenv["unserialize"](ByteSexpVector(rds_bytes(value, compress=False)))


def call_r(function: str, *arguments: Any) -> Any:
    """Call the R function with this source. Data goes in as values, never as code.

    Named lists come back as dicts, other lists as lists, and vectors and matrices as arrays, with NaN or None for NA.
    """
    robjects = start_r()
    with robjects.default_converter.context():
        return _from_r(robjects.r(function)(*map(to_live_r, arguments)), robjects)


def _from_r(value: Any, robjects: Any) -> Any:
    base = robjects.baseenv
    kind = base["typeof"](value)[0]
    if kind == "NULL":
        return None
    if kind == "list":
        members = [_from_r(member, robjects) for member in value]
        names = _from_r(base["names"](value), robjects)
        return members if names is None else dict(zip(names, members, strict=True))
    if kind == "character" or base["is.factor"](value)[0]:
        texts = zip(base["as.character"](value), base["is.na"](value), strict=True)
        flat = np.array([None if missing else str(text) for text, missing in texts], dtype=object)
    else:
        flat = np.array(base["as.double"](value), dtype=float)
    shape = _from_r(base["dim"](value), robjects)
    return flat if shape is None else flat.reshape(shape.astype(int), order="F")
