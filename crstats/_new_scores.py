"""Public names on their way into the package's own list."""

from crstats.effects.scores._pseudo import pseudo_values
from crstats.effects.scores._result import PredictionScores
from crstats.effects.scores._score import score_predictions

__all__ = ["PredictionScores", "pseudo_values", "score_predictions"]
