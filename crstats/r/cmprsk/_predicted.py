"""Predicted incidence in the form of R's class ``predict.crr``."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd

from crstats._errors import InputError, listing, plural
from crstats._types import Axes, Floats, Label
from crstats.core._steps import step_values
from crstats.display._figure import FigureOptions, figure
from crstats.display._references import FINE_GRAY
from crstats.display._summary import Summary
from crstats.r.cmprsk._crr import Crr
from crstats.r.cmprsk._inputs import read_matrix
from crstats.r.cmprsk._plots import check_ends, check_said_once, draw_steps
from crstats.r.cmprsk._printed import Printed, check_digits
from crstats.r.cmprsk._printing import DIGITS, matrix_lines
from crstats.r.cmprsk._readings import read_predictions
from crstats.r.objects._values import RValue
from crstats.regression.fine_gray._prediction import ASSUMPTIONS

_MOST_PRINTED = 99_999  # R's max.print


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CrrPrediction(Printed):
    """The result of `predict_crr`: R's matrix, with the failure times in column 0 and a curve in each of the others.

    Index it as an array, or pass it to ``numpy.asarray``.

    Examples
    --------
    >>> import crstats as cr
    >>> table = cr.datasets.mgus2()
    >>> fit = cr.cmprsk.crr(table["months"], table["cause"].cat.codes, table[["age"]])
    >>> cr.cmprsk.predict_crr(fit, [50, 80]).shape
    (88, 3)
    """

    _matrix: Floats
    _cause: Label
    _quoted_time: float
    _model: tuple[str, ...]  # sentences for the Methods

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of failure times, and 1 + the number of curves."""
        return self._matrix.shape

    def __len__(self) -> int:
        return len(self._matrix)

    def __getitem__(self, key: Any) -> Any:
        return self._matrix[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._matrix, dtype=dtype, copy=copy)

    def tidy(self) -> pd.DataFrame:
        """One row per curve and time. ``group`` numbers the rows of covariates from 1."""
        time, *curves = self._matrix.T
        columns = {
            "group": np.repeat(np.arange(1, len(curves) + 1), len(time)),
            "cause": [self._cause] * (len(curves) * len(time)),
            "time": np.tile(time, len(curves)),
            "estimate": np.concatenate(curves),
        }
        return pd.DataFrame(columns)

    def to_text(self, digits: int = DIGITS) -> str:
        """What R's ``print`` shows, to so many `digits`."""
        shown = self._matrix[: _MOST_PRINTED // self.shape[1]]
        lines = matrix_lines(shown, None, None, check_digits(digits))
        if omitted := len(self) - len(shown):
            lines.append(f" [ omitted {plural(omitted, 'row')} ]")
        return "\n".join([*lines, 'attr(,"class")', '[1] "predict.crr"'])

    def plot(  # type: ignore[misc]
        self,
        ax: "Axes | None" = None,
        *,
        lty: Any = None,
        color: Any = 1,
        ylim: tuple[float, float] | None = None,
        xmin: float = 0,
        xmax: float | None = None,
        lwd: Any = 1,
        main: str = "",
        xlab: str = "Time",
        ylab: str = "Probability",
        **options: Unpack[FigureOptions],
    ) -> "Axes":
        """Draw the curves as R's ``plot.predict.crr`` does, and return the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        lty, color, lwd : value or list with one per curve
            R's numbers or Matplotlib's names. By default each curve has its own line type.
        ylim : pair of numbers, optional
        xmin, xmax : float
            The range of time, by default up to the last failure.
        main, xlab, ylab : str
            The title and the labels of the axes.
        **options
            Those of every figure, such as ``percent`` and ``size``: see `FigureOptions`. As in R, there is no
            legend unless ``legend`` asks for one.
        """
        check_said_once(options, title=("main", main, ""), xlabel=("xlab", xlab, "Time"))
        check_said_once(options, ylabel=("ylab", ylab, "Probability"), xlim=("(xmin, xmax)", (xmin, xmax), (0, None)))
        time, *curves = self._matrix.T
        xmin, xmax = check_ends("(xmin, xmax)", (xmin, time[-1] if xmax is None else xmax), open_ends=False)
        times = np.concatenate([[min(xmin, time[0])], time, [max(xmax, time[-1])]])
        steps = [(times, np.concatenate([[0.0], curve, curve[-1:]])) for curve in curves]
        with figure(ax, options, xlabel=xlab, ylabel=ylab, title=str(main), shares="y") as canvas:
            lines = draw_steps(canvas, steps, range(1, len(curves) + 1), lty, color, lwd)
            for row, line in enumerate(lines if "legend" in canvas.options else (), 1):
                canvas.key(line, f"Row {row}")
            canvas.ax.set_ylim(*((0, None) if ylim is None else check_ends("ylim", ylim)))
            if xmax > xmin:
                canvas.ax.set_xlim(xmin, xmax + 0.02 * (xmax - xmin))  # so that the last jump shows
        return canvas.ax

    def _methods(self) -> list[str]:
        return [*self._model, "The cumulative incidence at given covariate values was predicted from this model."]

    def _summary(self) -> Summary:
        risks = step_values(self._matrix[:, 0], self._matrix[:, 1:].T, np.array([self._quoted_time]))[:, 0]
        reading = read_predictions(self._cause, self._quoted_time, risks)
        return Summary("Incidence predicted by Fine–Gray regression", reading, (), None, ASSUMPTIONS, (FINE_GRAY,))

    def _r_value(self) -> RValue:
        return RValue(self._matrix, {"class": ["predict.crr"]})


def predict(fit: Crr, cov1: Any, cov2: Any) -> CrrPrediction:
    scaling, n_fixed = fit._scaling, len(fit._terms) - len(fit._scaling.size)
    fixed, varying = _values(cov1, "cov1", fit._columns[:n_fixed]), _values(cov2, "cov2", fit._columns[n_fixed:])
    parts = [part for part in (fixed, varying) if part is not None]
    if len({part.shape[1] for part in parts}) > 1:
        raise InputError("cov1 and cov2 differ in their number of rows. Give each one row per curve.")
    effects = (np.vstack(parts) - scaling.centre[:, None]) * fit._coef[:, None]
    exponent = np.broadcast_to(effects[:n_fixed].sum(axis=0), (len(fit.uftime), effects.shape[1]))
    if varying is not None:
        exponent = exponent + fit.tfs @ effects[n_fixed:]
    with np.errstate(over="ignore"):
        incidence = -np.expm1(-np.cumsum(np.exp(exponent) * fit._central_hazard[:, None], axis=0))
    matrix = np.column_stack([fit.uftime, incidence])
    return CrrPrediction(
        n_dropped=fit.n_dropped,
        notes=fit.notes,
        _matrix=matrix,
        _cause=fit._cause,
        _quoted_time=fit._quoted_time,
        _model=tuple(fit._model()),
    )


def _values(given: Any, argument: str, columns: tuple[str, ...]) -> Floats | None:
    """The covariates of the curves, as columns × curves. A vector is one curve, unless the fit has one column."""
    if (given is None) == bool(columns):
        needed = f"needs {argument}, with values of {listing(columns)}" if columns else f"was made without {argument}"
        raise InputError(f"The fit {needed}. Give cov1 and cov2 as they were given to crr.")
    if given is None:
        return None
    if isinstance(given, pd.Series) and len(columns) > 1:
        given = given.to_frame().T.infer_objects()
    names, matrix = read_matrix(given, argument)
    if len(matrix) == 1 and len(columns) > 1 and np.ndim(given) < 2:
        matrix = matrix.T
    if len(matrix) != len(columns) or not matrix.size or np.isnan(matrix).any():
        raise InputError(f"Each row of {argument} must hold one number for each of {listing(columns)}, none missing.")
    if tuple(names) != columns and sorted(names) == sorted(columns):
        raise InputError(f"{argument} has its columns in another order than the fit. Order them as {listing(columns)}.")
    return matrix
