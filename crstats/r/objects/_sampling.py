"""How R objects name the columns of a sample's weights and clusters."""

from collections.abc import Sequence

from crstats.data._sampling import Sampling


def sampling_columns(sampling: Sampling) -> dict[str, str]:
    """As the arguments of a call."""
    columns = {"weights": sampling.weights, "cluster": sampling.cluster}
    return {role: str(column) for role, column in columns.items() if column is not None}


def data_name(null_hypothesis: str, sampling: Sampling, notes: Sequence[str]) -> str:
    """The line that R prints under the name of an ``htest``."""
    columns = ", ".join(f"{role} = {column}" for role, column in sampling_columns(sampling).items())
    return " ".join([f"test that {null_hypothesis}{f' ({columns})' if columns else ''}.", *notes])
