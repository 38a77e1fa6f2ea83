"""The table of hazard ratios from several models, side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any, Literal, Unpack

import pandas as pd

from crstats._arguments import as_list, check_choice, check_count, check_positive, check_probability, check_switch
from crstats._console import printable
from crstats._errors import InputError
from crstats._progress import watched
from crstats._types import Axes, Label
from crstats.data._sample import Sample, cohort_of
from crstats.display._figure import FigureOptions
from crstats.display._wording import cause_name, describe_cause, joined
from crstats.regression._fit import RegressionFit
from crstats.regression.cox._regression import cause_specific_cox
from crstats.regression.fine_gray._regression import fine_gray
from crstats.tables._forest import draw_models
from crstats.tables._grid import Grid, Marks
from crstats.tables._models import (
    Fitter,
    Model,
    complete_rows,
    fits_of,
    fitted_models,
    given_models,
    is_one_variable,
    read_terms,
    variables_of,
    with_categories,
)
from crstats.tables._numbers import MOST_DECIMALS
from crstats.tables._ratios import Entries, entries_of, lay_out, row_keys
from crstats.tables._regression_reading import read_model
from crstats.tables._regression_wording import Description, describe_fitted, describe_given, notes_of
from crstats.tables._table import PaperTable, check_title, footnotes_of
from crstats.tables._variables import Kinds, by_column, read_labels

_MODELS = {"both": ("Cause-specific", "Fine–Gray"), "cox": ("Cause-specific",), "fine-gray": ("Fine–Gray",)}
_RATIOS = {
    "cause-specific": "HR, cause-specific hazard ratio from a Cox model",
    "subdistribution": "SHR, subdistribution hazard ratio from a Fine–Gray model",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RegressionTable(PaperTable):
    """The result of `regression_table`.

    `tidy` has a row for each ``model``, ``cause``, ``term`` and ``level``. Its ``kind`` is "number", "level",
    "reference" or "comparison" (of stated values); or "factor", "tangled" or "interaction" for a joint test. It has
    ``n``, ``n_event``, ``hazard_ratio`` with its limits ``conf_low`` and ``conf_high``, the logarithm ``estimate`` with
    its ``std_error``, the row's ``p_value`` and the joint ``term_p_value``. Where the models drop different rows,
    ``n_dropped`` is the most that any dropped.

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> table = cr.regression_table(sample, ["age", "sex"], cause="death")
    >>> table.fits["Multivariable Fine–Gray"][0].terms
    ('age', 'sex')
    """

    _models: tuple[Model, ...]
    _entries: tuple[Entries, ...]
    _labels: dict[str, str]
    _decimals: int

    @property
    def fits(self) -> dict[str, tuple[RegressionFit, ...]]:
        """The fits behind each column of ratios, for checks and predictions. A univariable one has one per variable."""
        return {model.name: model.fits for model in self._models}

    @property
    def methods(self) -> str:
        """Sentences for a paper's Methods section, with each model's own rows. `references` has the sources."""
        return printable(" ".join(self._sentences))

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the table's ratios as one forest plot, with a colour for each model, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        return draw_models(ax, self._models, self._entries, self._labels, self._decimals, options)


@watched
def regression_table(
    sample: Sample | RegressionFit | Sequence[RegressionFit] | Mapping[str, RegressionFit],
    columns: Any = None,
    *,
    cause: Any = None,
    model: Literal["both", "cox", "fine-gray"] = "both",
    analysis: Literal["both", "univariable", "multivariable"] = "both",
    reference: Mapping[Label, Label] | None = None,
    categorical: Any = None,
    continuous: Any = None,
    strata: Any = None,
    same_rows: bool = False,
    ties: Literal["efron", "breslow"] = "efron",
    confidence_level: float = 0.95,
    per: Mapping[Label, float] | None = None,
    labels: Mapping[Label, str] | None = None,
    decimals: int = 2,
    title: str | None = None,
) -> RegressionTable:
    """Set hazard ratios side by side: univariable and multivariable, cause-specific and Fine–Gray, or any fits.

    Each category has its reference row, the subjects and events at each level, and a joint p-value. A spline or an
    interaction has a joint p-value and ratios at stated values, never its bare coefficients. All limits and p-values
    are the fits' own, and so allow for weights and clusters.

    Parameters
    ----------
    sample : Sample, or a list or dict of fits
        Fits come from `cause_specific_cox` and `fine_gray`, and a dict's keys head their columns. With fits, only
        `cause`, `per`, `labels`, `decimals` and `title` apply.
    columns : list of column names or terms, or a formula
        Such as ``["sex", "ns(age, df=3)"]``. Terms that share a column stay together in one univariable model.
    cause : label or list of labels, optional
        All causes by default.
    model : {"both", "cox", "fine-gray"}
    analysis : {"both", "univariable", "multivariable"}
    reference : dict, optional
        The reference level of categories, such as ``{"arm": "placebo"}``. The default is the first.
    categorical, continuous : column name or list of them, optional
        As in `baseline_table`, a listed column of numbers with fewer than ten values, which recur, is a category
        unless it is named in `continuous`. In a formula, numbers are numbers.
    strata : column name or list of them, optional
        Of every model.
    same_rows : bool
        Fit the univariable models to the rows of the multivariable one. By default each uses all rows that it can.
    ties : {"efron", "breslow"}
        Of the Cox models.
    confidence_level : float
        Of the confidence limits.
    per : dict, optional
        The step to which a number's ratio refers, such as ``{"age": 10}``. The default is 1.
    labels : dict, optional
        What to call columns or terms. The default is a labelled file's description.
    decimals : int
        Of the ratios. A number's row gets more if its limits lie very close together.
    title : str, optional
        A heading to show.

    Returns
    -------
    RegressionTable

    See Also
    --------
    cause_specific_cox, fine_gray : The models, with their formulas.
    write_report : Put tables and figures into one Word file.

    Notes
    -----
    For the coefficient β with the standard error s, the step c in `per` and the normal quantile z, a ratio and its
    limits are as below. So is the joint test of a variable's coefficients b, whose covariance is V::

        exp(c β),    exp(c (β ± z s)),    χ² = b′V⁻¹b

    With weights or clusters, wider t and F laws take the place of the normal and the χ².

    Examples
    --------
    >>> import crstats as cr
    >>> sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    >>> table = cr.regression_table(sample, ["age", "sex"], cause="death", model="cox", analysis="multivariable")
    >>> table.to_frame().iloc[:, :4]
      Characteristic      N Events Multivariable: Cause-specific: HR (95% CI)
    0            age  1,384    860                        1.067 (1.059–1.075)
    1            sex  1,384    860
    2              F    631    370                                  Reference
    3              M    753    490                           1.48 (1.29–1.70)
    """
    check_choice("model", model, _MODELS)
    check_choice("analysis", analysis, ("both", "univariable", "multivariable"))
    check_choice("ties", ties, ("efron", "breslow"))
    level, same_rows = check_probability("confidence_level", confidence_level), check_switch("same_rows", same_rows)
    decimals, title = check_count("decimals", decimals, 1, MOST_DECIMALS), check_title(title, "")
    if not isinstance(sample, Sample):
        models = given_models(sample, cause)
        given = {"columns": columns, "reference": reference, "categorical": categorical, "continuous": continuous}
        idle = [name for name, value in (given | {"strata": strata}).items() if value is not None]
        changed = {"model": model != "both", "analysis": analysis != "both", "same_rows": same_rows}
        changed |= {"ties": ties != "efron", "confidence_level": level != 0.95}
        if idle := idle + [name for name in changed if changed[name]]:
            raise InputError(
                f"{idle[0]}= is for fitting models to a Sample, and these are fitted already. Leave it out."
            )
        return _table(models, describe_given, per, labels, decimals, title, {})

    cohort = cohort_of(sample, unknown="share" if model == "cox" else "refuse")
    formula, named = read_terms(cohort, columns)
    references = by_column(list(cohort.frame.columns), reference, "reference", '{"arm": "placebo"}')
    cohort = cohort.with_warnings(formula.warnings)
    cohort, guessed = with_categories(cohort, formula, named, Kinds.read(cohort, categorical, continuous), references)
    if same_rows:
        cohort = complete_rows(cohort, formula, strata)
    variables = variables_of(formula)
    analyses = {"Univariable": variables, "Multivariable": [formula]}
    if len(variables) == 1:  # both analyses are the same model
        analysis = "univariable" if is_one_variable(formula) else "multivariable"
    if analysis != "both":
        analyses = {analysis.capitalize(): analyses[analysis.capitalize()]}
    options: dict[str, Any] = {"confidence_level": level} | ({"strata": strata} if as_list(strata) else {})
    fitters: dict[str, Fitter] = {
        "Cause-specific": lambda rows, terms, label: cause_specific_cox(
            rows, terms, causes=[label], ties=ties, **options
        ),
        "Fine–Gray": lambda rows, terms, label: fine_gray(rows, terms, cause=label, **options),
    }
    models = fitted_models(cohort, analyses, {kind: fitters[kind] for kind in _MODELS[model]}, cause)
    described = {name: cohort.variable_labels.get(name, "") for name in cohort.frame.columns}
    describe, order = (
        partial(describe_fitted, cohort, variables, guessed),
        [x for each in variables for x in each.columns],
    )
    return _table(models, describe, per, labels, decimals, title, described, order)


def _table(
    models: list[Model],
    describe: Callable[[list[Model], Mapping[str, str], list[str]], Description],
    per: Any,
    labels: Any,
    decimals: int,
    title: str,
    described: Mapping[Label, str],
    order: Sequence[Label] = (),
) -> RegressionTable:
    """``described`` holds the columns that ``labels`` may name beside the models' own, each with its label."""
    entries = [_in_order(entries_of(model), model, order) for model in models]
    fits = fits_of(models)
    terms = list(dict.fromkeys(term for term, _ in row_keys(entries)))
    known: dict[Label, str] = {str(name): label for name, label in described.items()}
    known |= {str(name): label for fit in fits for name, label in fit._effects.labels.items()}
    known |= {term.name: fit._effects.label(term) for fit in fits for term in fit._effects.terms}
    used = (each.name for fit in fits for each in (*fit.covariates, *fit._effects.model.covariates))
    available = dict.fromkeys([*terms, *map(str, described), *map(str, used)])
    called = {str(name): label for name, label in read_labels(list(available), labels, known).items()}
    steps = {}
    for term, step in by_column(terms, per, "per", '{"age": 10}').items():
        key, step = (str(term), None), check_positive("per", step)
        if any(own[key].kind != "number" for own in entries if key in own):
            raise InputError(f"per: {term!r} is no plain number in every model, so it has no ratio per unit.")
        for own in (own for own in entries if key in own):
            own[key] = own[key].per(step)
        steps[key[0]] = f"per {step:,.12g}"
    stepped = called | {term: f"{called[term]}, {step}" for term, step in steps.items()}
    given = [f"{step} for {called[term]}" for term, step in steps.items()]
    about = describe(models, called, [f"Ratios were given {joined(given)}."] if given else [])

    marks = Marks()
    columns, rows = lay_out(models, entries, stepped, decimals, marks)
    kinds = {entry.kind for own in entries for entry in own.values()}
    causes = list(dict.fromkeys(model.cause for model in models))
    method = [
        "; ".join([*dict.fromkeys(_RATIOS[fit._HAZARD] for fit in fits), "CI, confidence interval."]),
        f"Events are failures from {describe_cause(causes[0]) if len(causes) == 1 else 'the cause above them'}.",
        f"A number's ratio is per unit{', unless a step is given' * bool(per)}." * ("number" in kinds),
        "P-values are from Wald tests"
        + ", and that beside a factor's name is for all its levels" * ("factor" in kinds)
        + ".",
        "A subject whose level changes counts at each of its levels." * any(map(_counts_twice, entries)),
        *about.footnotes,
    ]
    caveats = [*notes_of(models, called), *about.caveats]
    title = title or f"Hazard ratios for {joined(map(cause_name, causes))}"
    whose = about.whose + f" (one of {len(models)} sets of ratios)" * (len(models) > 1)
    return RegressionTable(
        _grid=Grid(title, columns, rows, footnotes_of(method, marks, caveats)),
        _numbers=_tidy(models, entries),
        _reading=read_model(about.main, whose, entries[models.index(about.main)], called, steps, decimals),
        _sentences=tuple(dict.fromkeys(about.sentences)),
        _assumptions=tuple(dict.fromkeys(each for model in models for each in model.fits[0].assumptions)),
        _models=tuple(models),
        _entries=tuple(entries),
        _labels=stepped,
        _decimals=decimals,
        notes=tuple(caveats),
        **about.provenance,
    )


def _in_order(entries: Entries, model: Model, order: Sequence[Label]) -> Entries:
    """A fit puts interactions last, but the table follows the user's list."""
    column = {term.name: term.columns[0] for fit in model.fits for term in fit._effects.terms}
    place = {str(name): at for at, name in enumerate(order)}
    last = {key[0] for key, entry in entries.items() if entry.kind == "interaction"}

    def rank(term: str) -> int:
        return len(place) if term in last else place.get(str(column.get(term, term)), 0)

    return dict(sorted(entries.items(), key=lambda item: rank(item[0][0])))


def _counts_twice(entries: Entries) -> bool:
    return any(
        sum(each.n for (name, level), each in entries.items() if name == term and level is not None) > entry.n
        for (term, _), entry in entries.items()
        if entry.kind == "factor"
    )


def _tidy(models: Sequence[Model], entries: Sequence[Entries]) -> pd.DataFrame:
    records = [
        {"model": model.name, "cause": model.cause, "term": term, "level": level or ""}
        | asdict(entry)
        | dict(zip(("hazard_ratio", "conf_low", "conf_high"), entry.ratios, strict=True))
        for model, own in zip(models, entries, strict=True)
        for (term, level), entry in own.items()
    ]
    first = ["model", "cause", "term", "level", "kind", "n", "n_event", "hazard_ratio", "conf_low", "conf_high"]
    return pd.DataFrame(records, columns=[*first, "estimate", "std_error", "p_value", "term_p_value"])
