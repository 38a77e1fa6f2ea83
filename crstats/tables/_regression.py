"""The table of hazard ratios from several models, side by side."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, Unpack

import pandas as pd

from crstats._arguments import as_list, check_choice, check_count, check_positive, check_probability
from crstats._errors import InputError, listing, plural
from crstats._types import Axes, Label
from crstats.data._cohort import Cohort
from crstats.data._sample import Sample, cohort_of
from crstats.data._sampling import SIMPLE
from crstats.display._figure import FigureOptions
from crstats.display._sampling import sampling_methods
from crstats.display._wording import cause_name, describe_cause, joined
from crstats.formula._formula import Formula
from crstats.regression._fit import RegressionFit
from crstats.regression.cox._regression import cause_specific_cox
from crstats.regression.fine_gray._regression import fine_gray
from crstats.tables._forest import draw_models
from crstats.tables._grid import Grid, Marks
from crstats.tables._models import (
    Fitter,
    Model,
    complete_rows,
    fitted_models,
    given_models,
    read_terms,
    variables_of,
    with_categories,
)
from crstats.tables._numbers import MOST_DECIMALS
from crstats.tables._ratios import Entries, entries_of, lay_out, row_keys
from crstats.tables._regression_reading import read_model
from crstats.tables._table import PaperTable, check_flag, check_title, footnotes_of, sampling_footnotes
from crstats.tables._variables import Kinds, by_column, read_labels

_MODELS = {"both": ("Cause-specific", "Fine–Gray"), "cox": ("Cause-specific",), "fine-gray": ("Fine–Gray",)}
_RATIOS = {
    "cause-specific": "HR, cause-specific hazard ratio from a Cox model",
    "subdistribution": "sHR, subdistribution hazard ratio from a Fine–Gray model",
}
_MODEL_NAMES = {"cause-specific": "cause-specific Cox", "subdistribution": "Fine–Gray"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RegressionTable(PaperTable):
    """The result of `regression_table`.

    `tidy` has a row for each ``model``, ``cause``, ``term`` and ``level``. Its ``kind`` is "number", "level",
    "reference" or "comparison" (of stated values); or "factor", "tangled" or "interaction" for a joint test. It has
    ``n``, ``n_event``, ``hazard_ratio`` with its limits ``conf_low`` and ``conf_high``, the logarithm ``estimate`` with
    its ``std_error``, the row's ``p_value`` and the joint ``term_p_value``.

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

    def plot(self, ax: "Axes | None" = None, **options: Unpack[FigureOptions]) -> "Axes":
        """Draw the table's ratios as one forest plot, with a colour for each model, and return the axes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        **options
            Those of every figure, such as ``title`` and ``size``: see `FigureOptions`.
        """
        return draw_models(ax, self._models, self._entries, self._labels, self._decimals, options)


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
    per : dict, optional
        The step to which a number's ratio refers, such as ``{"age": 10}``. The default is 1.
    labels : dict, optional
        What to call columns or terms. The default is a labelled file's description.
    decimals : int
        Of the ratios. A number's row gets more if its limits lie very close together.
    title : str, optional

    Returns
    -------
    RegressionTable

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
    level, same_rows = check_probability("confidence_level", confidence_level), check_flag("same_rows", same_rows)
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
        return _table(models, _describe_given(models), per, labels, decimals, title)

    cohort = cohort_of(sample)
    formula, named = read_terms(cohort, columns)
    references = by_column(list(cohort.frame.columns), reference, "reference", '{"arm": "placebo"}')
    cohort = cohort.with_warnings(formula.warnings)
    cohort, guessed = with_categories(cohort, formula, named, Kinds.read(cohort, categorical, continuous), references)
    if same_rows:
        cohort = complete_rows(cohort, formula, strata)
    variables = variables_of(formula)
    analyses = {"Univariable": variables, "Multivariable": [formula]}
    if analysis != "both" or len(variables) == 1:
        kept = "Univariable" if len(variables) == 1 else analysis.capitalize()
        analyses = {kept: analyses[kept]}
    options: dict[str, Any] = {"confidence_level": level} | ({"strata": strata} if as_list(strata) else {})
    fitters: dict[str, Fitter] = {
        "Cause-specific": lambda rows, terms, label: cause_specific_cox(
            rows, terms, causes=[label], ties=ties, **options
        ),
        "Fine–Gray": lambda rows, terms, label: fine_gray(rows, terms, cause=label, **options),
    }
    models = fitted_models(cohort, analyses, {kind: fitters[kind] for kind in _MODELS[model]}, cause)
    return _table(models, _describe_fitted(models, cohort, variables, guessed), per, labels, decimals, title)


@dataclass(frozen=True)
class _Description:
    """What differs between models that the table fitted and models that it was given."""

    footnotes: list[str]
    sentences: list[str]
    caveats: list[str]
    provenance: dict[str, Any]
    main: Model  # the one that is read
    whose: str  # its name in a sentence
    columns: Sequence[Label] = ()  # that labels= may name
    order: Sequence[Label] = ()


def _table(
    models: list[Model], about: _Description, per: Any, labels: Any, decimals: int, title: str
) -> RegressionTable:
    entries = [_in_order(entries_of(model), model, about.order) for model in models]
    fits = _fits_of(models)
    terms = list(dict.fromkeys(term for term, _ in row_keys(entries)))
    described: dict[Label, str] = {str(name): label for fit in fits for name, label in fit._effects.labels.items()}
    described |= {term.name: fit._effects.label(term) for fit in fits for term in fit._effects.terms}
    available = dict.fromkeys(
        [*terms, *map(str, about.columns), *(str(x.name) for fit in fits for x in fit.covariates)]
    )
    called = {str(name): label for name, label in read_labels(list(available), labels, described).items()}
    for term, step in by_column(terms, per, "per", '{"age": 10}').items():
        key, step = (str(term), None), check_positive("per", step)
        if any(own[key].kind != "number" for own in entries if key in own):
            raise InputError(f"per: {term!r} is no plain number in every model, so it has no ratio per unit.")
        for own in (own for own in entries if key in own):
            own[key] = own[key].per(step)
        called[key[0]] += f", per {step:,.12g}"

    marks = Marks()
    columns, rows = lay_out(models, entries, called, decimals, marks)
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
    caveats = [*_attributed(models, lambda fit: fit.notes), *about.caveats]
    title = title or f"Hazard ratios for {joined(map(cause_name, causes))}"
    return RegressionTable(
        _grid=Grid(title, columns, rows, footnotes_of(method, marks, caveats)),
        _numbers=_tidy(models, entries),
        _reading=read_model(about.main, about.whose, entries[models.index(about.main)], called, len(models)),
        _sentences=tuple(dict.fromkeys(about.sentences)),
        _assumptions=tuple(dict.fromkeys(each for model in models for each in model.fits[0].assumptions)),
        _models=tuple(models),
        _entries=tuple(entries),
        _labels=called,
        _decimals=decimals,
        notes=tuple(caveats),
        **about.provenance,
    )


def _fits_of(models: Iterable[Model]) -> list[RegressionFit]:
    return list(dict.fromkeys(fit for model in models for fit in model.fits))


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


def _attributed(models: Sequence[Model], texts: Callable[[RegressionFit], Iterable[str]]) -> list[str]:
    """What the fits say, each thing once, after the names of the models that say it unless all do."""
    found: dict[str, dict[Model, list[RegressionFit]]] = {}
    for model in models:
        for fit in model.fits:
            for text in dict.fromkeys(texts(fit)):
                found.setdefault(text, {}).setdefault(model, []).append(fit)

    def name(model: Model, own: list[RegressionFit], short: str) -> str:
        variables = dict.fromkeys(str(each.name) for fit in own for each in fit._effects.model.covariates)
        return short if len(own) == len(model.fits) else f"{short} ({', '.join(variables)})"

    notes = []
    for text, sayers in found.items():
        names = []
        for model, own in sayers.items():
            # Where both kinds of model say it, the head above them names them.
            siblings = [other for other in models if other.heads[:-1] == model.heads[:-1]]
            alike = len(model.heads) > 1 and all(
                name(other, sayers.get(other, []), "") == name(model, own, "") for other in siblings
            )
            names.append(name(model, own, ", ".join(model.heads[:-1]) if alike else model.name))
        everywhere = sum(map(len, sayers.values())) == sum(len(model.fits) for model in models)
        notes.append(text if everywhere else f"{'; '.join(dict.fromkeys(names))}: {text}")
    return notes


def _options_of(fit: RegressionFit) -> list[str]:
    """The footnotes on a fit's options, weights and clusters."""
    strata, shared = [str(each.name) for each in fit._strata.covariates], getattr(fit, "shared", ())
    censoring = list(map(str, getattr(fit, "censoring_groups", ())))
    return [
        *([f"Stratified by {joined(strata)}."] if strata else []),
        *([f"The causes share their ratios for {joined(shared)}."] if shared else []),
        *([f"Censoring is estimated within {joined(censoring)}."] if censoring else []),
        *["Errors are robust."] * (getattr(fit, "robust", False) and fit._sampling.cluster is None),
        *sampling_footnotes(fit._sampling),
    ]


def _describe_given(models: list[Model]) -> _Description:
    fits, named = _fits_of(models), {model.fits[0]: model.heads[0] for model in models}
    footnotes = [
        f"{name}: {_MODEL_NAMES[fit._HAZARD]} model of {plural(fit.n, 'subject')}." for fit, name in named.items()
    ]
    footnotes += _attributed(models, _options_of)
    alike = len({(fit._sampling, fit.n_dropped) for fit in fits}) == 1
    sentences = _attributed(
        models, lambda fit: [*fit._methods(), *([] if alike else sampling_methods(fit._sampling, fit.n_dropped))]
    )
    provenance = {"_sampling": fits[0]._sampling, "n_dropped": fits[0].n_dropped} if alike else {"_sampling": SIMPLE}
    main = max(models, key=lambda model: len(model.fits[0].terms))
    return _Description(footnotes, sentences, [], provenance, main, f"the column {main.name!r}")


def _describe_fitted(
    models: list[Model], cohort: Cohort, variables: list[Formula], guessed: list[Label]
) -> _Description:
    fits = _fits_of(models)
    adjusted = [model for model in models if "Multivariable" in model.heads[-2:]]
    alone, dropped = len(adjusted) < len(models), max(fit.n_dropped for fit in fits)
    footnotes, sentences = [], []
    if alone and len(variables) > 1:
        sentences.append("Each variable was analysed alone" + ", and then with all the others" * bool(adjusted) + ".")
    if adjusted:
        footnotes.append("Multivariable models hold all variables shown.")
    if dropped > cohort.n_dropped:
        uses = ["each univariable model used the rows that were complete in its own variables"] * alone
        if adjusted:
            uses.append(
                f"the multivariable models used the {plural(adjusted[0].fits[0].n, 'subject')} with complete rows"
            )
        sentences.append(f"Of {plural(cohort.n, 'subject')}, {joined(uses)}.")
        footnotes.append(sentences[-1])
    footnotes += _attributed(models, _options_of)
    # A multivariable fit's sentences hold for the univariable ones too, but for naming all the terms.
    sentences[:0] = [each for fit in _fits_of(adjusted or models) for each in fit._methods()]
    caveats = [f"The numbers in {listing(guessed)} were taken as categories."] * bool(guessed)
    main = (adjusted or models)[0]
    whose = f"the {main.heads[-2].lower()} {_MODEL_NAMES[main.fits[0]._HAZARD]} model{'s' * (len(main.fits) > 1)}"
    order = [name for variable in variables for name in variable.columns]
    provenance = {"_sampling": main.fits[0]._sampling if adjusted else cohort.sampling, "n_dropped": dropped}
    return _Description(footnotes, sentences, caveats, provenance, main, whose, list(cohort.frame.columns), order)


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
