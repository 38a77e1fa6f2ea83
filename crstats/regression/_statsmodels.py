"""A partial likelihood as a statsmodels model. Import this late: statsmodels is slow to load."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModel, LikelihoodModelResults

from crstats._types import Floats

if TYPE_CHECKING:
    from crstats.regression._optimiser import Evaluation


class PartialLikelihoodModel(LikelihoodModel):
    """Log-likelihood, score and Hessian from one shared pass over the data."""

    def __init__(self, evaluate: "Callable[[Floats], Evaluation]") -> None:
        # The data lives in ``evaluate``. statsmodels only divides by the length of this.
        super().__init__(np.ones(1))
        self._evaluate = evaluate
        self._last: tuple[Floats, Evaluation] | None = None

    def evaluate(self, params: Floats) -> "Evaluation":
        if self._last is None or not np.array_equal(params, self._last[0]):
            point = np.array(params, dtype=float)
            with np.errstate(all="ignore"):
                self._last = point, self._evaluate(point)
        return self._last[1]

    def loglike(self, params: Floats) -> float:
        return self.evaluate(params).loglik

    def score(self, params: Floats) -> Floats:
        return self.evaluate(params).score.copy()

    def information(self, params: Floats) -> Floats:
        return self.evaluate(params).information.copy()

    def hessian(self, params: Floats) -> Floats:
        return -self.evaluate(params).information


def as_results(
    evaluate: "Callable[[Floats], Evaluation]", names: Sequence[str], params: Floats, covariance: Floats, n_events: int
) -> Any:
    """statsmodels' results for a maximum already found. Its observations are the failures, as in R's ``nobs``."""
    model = PartialLikelihoodModel(evaluate)
    model.endog = np.broadcast_to(1.0, n_events)
    model.data.xnames, model.data.ynames = list(names), "cause-specific hazard"
    model.start_params = np.zeros(len(params))
    return GenericLikelihoodModelResults(model, LikelihoodModelResults(model, params, covariance))
