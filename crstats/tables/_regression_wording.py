"""The footnotes and Methods of a regression table, each under the name of the models for which it holds."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from crstats._errors import listing, plural
from crstats._types import Label
from crstats.data._cohort import Cohort
from crstats.data._sampling import SIMPLE
from crstats.display._sampling import sampling_methods
from crstats.display._wording import joined
from crstats.formula._formula import Formula
from crstats.regression._fit import RegressionFit
from crstats.tables._models import Model, fits_of, is_one_variable
from crstats.tables._table import sampling_footnotes

Texts: TypeAlias = Callable[[RegressionFit], Iterable[str]]

_MODEL_NAMES = {"cause-specific": "cause-specific Cox", "subdistribution": "Fine–Gray"}


@dataclass(frozen=True)
class Description:
    """What differs between models that the table fitted and models that it was given."""

    footnotes: list[str]
    sentences: list[str]  # all of the Methods, with those on the sample
    caveats: list[str]
    provenance: dict[str, Any]
    main: Model  # the one that is read
    whose: str  # its name in a sentence


def describe_given(models: list[Model], called: Mapping[str, str], steps: list[str]) -> Description:
    """``steps`` are sentences on the steps to which ratios refer."""
    fits = fits_of(models)

    def footnotes(fit: RegressionFit) -> list[str]:
        name = _MODEL_NAMES[fit._HAZARD]
        return [f"{name[0].upper()}{name[1:]} model of {plural(fit.n, 'subject')}.", *_options_of(fit, called)]

    def sentences(fit: RegressionFit) -> list[str]:
        return [*_methods_of(fit, called), *steps, *sampling_methods(fit._sampling, fit.n_dropped)]

    alike = len({(fit._sampling, fit.n_dropped) for fit in fits}) == 1
    provenance = {"_sampling": fits[0]._sampling, "n_dropped": fits[0].n_dropped} if alike else {"_sampling": SIMPLE}
    main = max(models, key=lambda model: len(model.fits[0].terms))
    texts = (_by_model(models, each, called) for each in (footnotes, sentences))
    return Description(next(texts), next(texts), [], provenance, main, f"the column {main.name!r}")


def describe_fitted(
    cohort: Cohort,
    variables: list[Formula],
    guessed: list[Label],
    models: list[Model],
    called: Mapping[str, str],
    steps: list[str],
) -> Description:
    adjusted = [model for model in models if "Multivariable" in model.heads[-2:]]
    alone = [model for model in models if model not in adjusted]
    dropped = {fit.n_dropped for fit in fits_of(models)}
    # A multivariable fit's sentences hold for the univariable ones too, but for naming all the terms.
    sentences = [*(each for fit in fits_of(adjusted or models) for each in _methods_of(fit, called)), *steps]
    footnotes = ["Multivariable models hold all variables shown."] * bool(adjusted)
    if alone and len(variables) > 1:
        linked = [_named(each.columns, called) for each in variables if not is_one_variable(each)]
        if linked:
            together = "; so were ".join([f"{linked[0]} were fitted together", *linked[1:]])
            footnotes.append(f"In the univariable models {together}, since they share a term.")
            others = ["Each other variable was analysed alone."] * (len(linked) < len(variables))
            sentences += [footnotes[-1], *others, *["All variables were then analysed together."] * bool(adjusted)]
        else:
            then = ", and then with all the others" * bool(adjusted)
            sentences.append(f"Each variable was analysed alone{then}.")
    if max(dropped) > cohort.n_dropped:
        uses = ["each univariable model used the rows that were complete in its own variables"] * bool(alone)
        if adjusted:
            uses.append(
                f"the multivariable models used the {plural(adjusted[0].fits[0].n, 'subject')} with complete rows"
            )
        sentences.append(f"Of {plural(cohort.n, 'subject')}, {joined(uses)}.")
        footnotes.append(sentences[-1])
    if len(dropped) > 1:
        counts = [
            f"{fit.n_dropped:,} for {_named(each.columns, called)}"
            for model in alone[:1]
            for each, fit in zip(variables, model.fits, strict=True)
        ]
        counts += [f"{model.fits[0].n_dropped:,} in the multivariable models" for model in adjusted[:1]]
        sentences.append(f"The incomplete rows left out were {joined(counts)}.")
    main = (adjusted or models)[0]
    sampling = main.fits[0]._sampling if adjusted or cohort.n_unknown else cohort.sampling
    sentences += sampling_methods(sampling, max(dropped) * (len(dropped) == 1))
    footnotes += _by_model(models, lambda fit: _options_of(fit, called), called)
    caveats = [f"The numbers in {listing(guessed)} were taken as categories."] * bool(guessed)
    whose = f"the {main.heads[-2].lower()} {_MODEL_NAMES[main.fits[0]._HAZARD]} model{'s' * (len(main.fits) > 1)}"
    return Description(footnotes, sentences, caveats, {"_sampling": sampling, "n_dropped": max(dropped)}, main, whose)


def notes_of(models: Sequence[Model], called: Mapping[str, str]) -> list[str]:
    """The fits' notes, each on its own, after the names of the models that have it unless all do."""
    found = _sayers(models, lambda fit: fit.notes, called)
    return [f"{'; '.join(names)}: {text}" if names else text for text, names in found.items()]


def _by_model(models: Sequence[Model], texts: Texts, called: Mapping[str, str]) -> list[str]:
    """For one paragraph, where a name covers all that follows it: what all fits say, and then each model's rest."""
    found = _sayers(models, texts, called)
    own: dict[str, list[str]] = {}
    for model in models:
        for text in dict.fromkeys(text for fit in model.fits for text in texts(fit)):
            for name in (name for name, sayers in found[text].items() if model in sayers):
                own[name] = [*dict.fromkeys([*own.get(name, ()), text])]
    alike: dict[str, list[str]] = {}
    for name, said in own.items():
        alike.setdefault(" ".join(said), []).append(name)
    common = [text for text, names in found.items() if not names]
    return [*common, *(f"{'; '.join(names)}: {said}" for said, names in alike.items())]


def _sayers(models: Sequence[Model], texts: Texts, called: Mapping[str, str]) -> dict[str, dict[str, list[Model]]]:
    """For each text, the models that say it, by their names. It has none if all fits say it."""
    found: dict[str, dict[Model, list[RegressionFit]]] = {}
    for model in models:
        for fit in model.fits:
            for text in dict.fromkeys(texts(fit)):
                found.setdefault(text, {}).setdefault(model, []).append(fit)

    def name(model: Model, own: list[RegressionFit], short: str) -> str:
        variables = dict.fromkeys(called[str(each.name)] for fit in own for each in fit._effects.model.covariates)
        return short if len(own) == len(model.fits) else f"{short} ({', '.join(variables)})"

    named: dict[str, dict[str, list[Model]]] = {text: {} for text in found}
    for text, sayers in found.items():
        if sum(map(len, sayers.values())) == sum(len(model.fits) for model in models):
            continue
        for model, own in sayers.items():
            # Where both kinds of model say it, the head above them names them.
            siblings = [other for other in models if other.heads[:-1] == model.heads[:-1]]
            alike = len(model.heads) > 1 and all(
                name(other, sayers.get(other, []), "") == name(model, own, "") for other in siblings
            )
            short = ", ".join(model.heads[:-1]) if alike else model.name
            named[text].setdefault(name(model, own, short), []).append(model)
    return named


def _named(names: Iterable[Label], called: Mapping[str, str]) -> str:
    return joined(called.get(str(name), str(name)) for name in names)


def _methods_of(fit: RegressionFit, called: Mapping[str, str]) -> list[str]:
    """The fit's sentences, of which the first calls the terms and strata as the table does."""
    model, *rest = fit._methods()
    parts = ([term] if called.get(term, term) != term else term.split(":") for term in fit.terms)
    terms = [":".join(called.get(part, part) for part in own) for own in parts]
    changes = {"terms?|regressed on": (joined(fit.terms), joined(terms))}
    if strata := [str(each.name) for each in fit._strata.covariates]:
        changes["stratified by|stratum of"] = joined(strata), _named(strata, called)
    for before, (old, new) in changes.items():
        if found := re.search(rf"\b(?:{before}) ({re.escape(old)})[,. ]", model):
            model = model[: found.start(1)] + new + model[found.end(1) :]
    return [model, *rest]


def _options_of(fit: RegressionFit, called: Mapping[str, str]) -> list[str]:
    """The footnotes on a fit's options, weights and clusters."""
    options = {
        "Stratified by": [each.name for each in fit._strata.covariates],
        "The causes share their ratios for": getattr(fit, "shared", ()),
        "Censoring is estimated within": getattr(fit, "censoring_groups", ()),
    }
    return [
        *(f"{opening} {_named(names, called)}." for opening, names in options.items() if names),
        *["Errors are robust."] * (getattr(fit, "robust", False) and fit._sampling.cluster is None),
        *sampling_footnotes(fit._sampling),
    ]
