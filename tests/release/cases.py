"""Programs written against the first release. They use public names alone, and are never edited to pass."""

import io

import numpy as np
import pandas as pd

import crstats as cr

CASES = {}
PAIR = ("sarcoma", "lymphoma")
ALTERNATIVES = ("two-sided", "less", "greater")
AT = {"x": [0.0, 1.0], "arm": "b"}
PATIENT = {"age": 70, "sex": "F"}


def case(function):
    CASES[function.__name__] = function
    return function


def mice(censored="other"):
    table = cr.datasets.hoel().query("environment == 'conventional'")
    return cr.Sample(table, time="days", cause="cause", censored=censored)


def mgus():
    return cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")


def cohort(causes=2, *, censored=True, tied=False, late=False, counts=False):
    stream, n = np.random.RandomState(7), 300  # NumPy never changes this generator's numbers
    x, w, arm, site = (
        stream.normal(size=n),
        stream.uniform(1, 3, n),
        stream.randint(3, size=n),
        stream.randint(2, size=n),
    )
    rates = np.array([np.full(n, 0.3), 0.5 * np.exp(0.5 * x), 0.7 * np.exp(0.3 * arm), np.full(n, 0.3)])[: causes + 1]
    latent = stream.exponential(size=rates.shape) / rates
    latent[0] += 0 if censored else np.inf
    entry = late * stream.uniform(0, 0.5, n) * (stream.uniform(size=n) < 0.5)
    time = entry + latent.min(axis=0)
    if tied:
        time, entry = np.ceil(time * 8) / 8, np.floor(entry * 8) / 8
    columns = {"time": time, "cause": latent.argmin(axis=0), "x": x, "w": w, "arm": np.array(list("abc"))[arm]}
    table = pd.DataFrame(columns | {"site": site, "entry": entry, "n": stream.randint(1, 4, n)})
    return cr.Sample(table, time="time", cause="cause", entry="entry" if late else None, counts="n" if counts else None)


def cohorts(*names):
    designs = {
        "plain": {},
        "uncensored": {"censored": False},
        "three": {"causes": 3},
        "tied": {"tied": True, "counts": True},
        "late": {"late": True},
    }
    return {name: cohort(**designs[name]) for name in names or designs}


def curves(result, times=(0, 0.25, 1, 2, 99), bands=True):
    found = {"result": result, "at": result.at(list(times))}
    if bands:
        found |= {
            "bands": result.bands(n_resamples=99),
            "part": result.bands(interval=times[1:3], n_resamples=99, rng=3),
        }
    return found


@case
def samples():
    columns = {"progression": ("ptime", "pstat"), "death": ("futime", "death")}
    dates = {"from": ["01/02/2020", "01/03/2020"], "to": ["08/02/2020", "05/04/2020"], "why": [1, 2]}
    untidy = {"t": [3, 1, None, 2, 5], "c": ["A", "a ", "b", "alive", "b"]}
    return {
        "indicators": cr.Sample.from_indicators(cr.datasets.mgus2(), columns).tidy(),
        "dates": cr.Sample.from_dates(dates, start="from", end="to", cause="why", unit="weeks", day_first=True),
        "untidy": cr.Sample(untidy, time="t", cause="c", censored="alive"),
        "merged": mice(None).merge_causes({"cancer": PAIR}),
        "text": cr.read_table(io.BytesIO(b"t;c;x\n1,5;a;NA\n2;b;3\n2,25;a;4\n")),
        "bundled": {
            name: getattr(cr.datasets, name)() for name in ("aids_trial", "hoel", "mgus2", "simulated_two_viruses")
        },
    }


@case
def incidence():
    found = {name: curves(cr.cumulative_incidence(sample)) for name, sample in cohorts().items()}
    found["greenwood"] = curves(cr.cumulative_incidence(cohort(tied=True), "arm", variance="greenwood"))
    return found | {"mgus": curves(cr.cumulative_incidence(mgus(), "sex", confidence_level=0.9), (0, 60, 240))}


@case
def hazard():
    found = {name: cr.cause_specific_hazard(sample) for name, sample in cohorts("plain", "tied", "late").items()}
    found["mice"] = cr.cause_specific_hazard(mice(), bandwidth=80)
    found["by"] = cr.cause_specific_hazard(cohort(), "arm")
    times = [0, 0.25, 1, 2, 400]
    return {
        name: {"result": result, "at": result.at(times), "smoothed": result.at(times, kind="smoothed")}
        for name, result in found.items()
    }


@case
def ordered_incidence():
    found = {name: curves(cr.ordered_incidence(sample, sample.causes)) for name, sample in cohorts().items()}
    pair = cr.ordered_incidence(cohort(), (1, 2), confidence_level=0.9)
    return found | {"covariance": pair.covariance([0.5, 1]), "error": pair.asymptotic_error([0.5, 1], difference=0.1)}


@case
def gray():
    found = {name: cr.gray_test(sample, "arm") for name, sample in cohorts("plain", "three", "tied").items()}
    found["options"] = cr.gray_test(cohort(tied=True), "arm", strata="site", rho=1, variance="greenwood")
    return found | {"mgus": cr.gray_test(mgus(), "sex")}


@case
def supremum():
    found = {
        f"{name} {alternative} {ordering}": cr.supremum_test(
            sample, (1, 2), alternative=alternative, ordering=ordering, n_resamples=199
        )
        for name, sample in cohorts().items()
        for alternative, ordering in (("two-sided", "incidence"), ("less", "incidence"), ("greater", "hazard"))
    }
    found["early"] = cr.supremum_test(mice(), PAIR, alternative="less", interval=(0, 500), method="asymptotic")
    return found | {"raw": cr.supremum_test(mice(), PAIR, standardize=False, method="asymptotic")}


@case
def rank():
    found = {
        f"{name} {scores}": cr.rank_test(sample, (1, 2), scores=scores, alternative="less", n_resamples=199)
        for name, sample in cohorts().items()
        for scores in ("sign", "wilcoxon", "early", "late", "middle", "savage", "lehmann")
    }
    found["power"] = cr.rank_test(cohort(), (1, 2), scores="early").approximate_power(100)
    found["raw"] = cr.rank_test(cohort(), (1, 2), scores="middle", standardize=False, method="asymptotic")
    return found | {"critical": cr.rank_critical_values([7, 12])}


@case
def all_causes():
    found = {name: cr.compare_causes(sample, n_resamples=199) for name, sample in cohorts().items()}
    return found | {"limit": cr.compare_causes(cohort(3), method="asymptotic")}


@case
def independence():
    return {
        f"{name} {kind}": cr.independence_test(sample, 1, kind=kind, n_resamples=199)
        for name, sample in cohorts("plain", "tied").items()
        for kind in ("concordance", "quadrant", "right-tail", "left-tail")
    }


@case
def likelihood_ratio():
    sample, breaks = mice(None).merge_causes({"cancer": PAIR}), [350, 450, 550, 650, 750]
    found = {
        ordering: cr.ordered_lr_test(sample, ("other", "cancer"), breaks=breaks, ordering=ordering, method="asymptotic")
        for ordering in ("incidence", "subsurvival", "hazard")
    }
    found["tail"] = found["incidence"].joint_tail(3.0, 1.0)
    return found | {"three": cr.ordered_lr_test(cohort(3), (3, 1, 2), bins=2, method="asymptotic")}


def fit_answers(fit):
    members = {"proportionality": fit.check_proportionality(), "log": fit.check_proportionality(transform="log")}
    return members | {"fit": fit, "schoenfeld": fit.schoenfeld_residuals(), "score": fit.score_residuals()}


@case
def cox():
    fits = {name: cr.cause_specific_cox(sample, "x + arm") for name, sample in cohorts("plain", "tied", "late").items()}
    fits["breslow"] = cr.cause_specific_cox(cohort(tied=True, late=True), "x + arm", ties="breslow", strata="site")
    fits["shared"] = cr.cause_specific_cox(cohort(3), "x + arm", shared="x")
    return {
        name: fit_answers(fit)
        | {
            "baseline": fit.baseline_hazard(),
            "effects": fit.compare_effects(),
            "holt": fit.holt_test((1, 2)),
            "statsmodels": {key: np.asarray(getattr(fit.statsmodels_results, key)) for key in ("params", "bse", "aic")},
        }
        for name, fit in fits.items()
    }


@case
def formulas():
    written = (
        "x * arm",
        "arm / x",
        "log(w) + I(x ** 2)",
        "C(site) + I(x > 0)",
        "scale(x) + center(w)",
        "(x + w + arm) ** 2",
    )
    bases = ("bs(x, df=4)", "cr(x, df=3)", "ns(x, df=3)", "poly(x, 2)")
    found = {}
    for formula in (*written, *bases):
        fit = cr.cause_specific_cox(cohort(), formula)
        at = {each.name: {"x": 0.5, "w": 2, "arm": "b", "site": 1}[each.name] for each in fit.covariates}
        found[formula] = {"fit": fit.tidy(), "loglik": fit.log_likelihood, "risk": fit.predict(at).at(1)}
    return found


@case
def cox_predictions():
    found = {
        name: curves(cr.cause_specific_cox(sample, "x + arm").predict(AT))
        for name, sample in cohorts("plain", "three", "late").items()
    }
    found["strata"] = curves(cr.cause_specific_cox(cohort(), "x", strata="arm").predict(AT))
    found["no covariates"] = curves(cr.cause_specific_cox(cohort(tied=True), "1").predict())
    found["breslow"] = curves(cr.cause_specific_cox(cohort(tied=True), "x + arm", ties="breslow").predict(AT))
    fit = cr.cause_specific_cox(cohort(), "x + arm")
    found["difference"] = curves(cr.incidence_difference(fit, (1, 2), at=AT))
    return found | {"ratio": curves(cr.incidence_ratio(fit, (1, 2), at=AT))}


@case
def adjusted():
    fit = cr.cause_specific_cox(cohort(), "x + arm")
    found = {
        f"{weight} {alternative}": cr.adjusted_test(
            fit, (1, 2), at=AT, weight=weight, alternative=alternative, n_resamples=99
        )
        for weight in ("flat", "at-risk", "balanced", "incidence")
        for alternative in ALTERNATIVES
    }
    found["hazard"] = cr.adjusted_test(fit, (1, 2), at=AT, alternative="less", ordering="hazard", interval=(0.2, 1.5))
    return found | {"late": cr.adjusted_test(cohort(late=True), (1, 2), n_resamples=99)}


@case
def cox_predictions_with_ties():
    found = {}
    for name, sample, formula, at, times in (
        ("eighths", cohort(tied=True), "x + arm", AT, (0, 0.25, 1, 2)),
        ("mgus", mgus(), "age + sex", PATIENT, (0, 60, 240)),
    ):
        fit = cr.cause_specific_cox(sample, formula)
        found[name] = {
            "risk": curves(fit.predict(at), times),
            "difference": curves(cr.incidence_difference(fit, sample.causes, at=at), times),
            "test": cr.adjusted_test(fit, sample.causes, at=at, n_resamples=99),
        }
    return found


@case
def fine_gray():
    fits = {
        name: cr.fine_gray(sample, "x + arm", cause=1) for name, sample in cohorts("plain", "three", "tied").items()
    }
    fits["groups"] = cr.fine_gray(cohort(tied=True), "x + arm", cause=2, censoring_groups="site")
    fits["varying"] = cr.fine_gray(cohort(), "x + arm", cause=1, time_varying={"x": "log"})
    fits["two varying"] = cr.fine_gray(cohort(), "x + arm", cause=1, time_varying={"x": ["sqrt", "identity"]})
    found = {name: fit_answers(fit) | curves(fit.predict(AT), bands=False) for name, fit in fits.items()}
    return found | {"mgus": cr.fine_gray(mgus(), "age + sex", cause="progression")}


@case
def cmprsk():
    table = cohort(tied=True).data
    outcome = table["time"], table["cause"]
    curve = cr.cmprsk.cuminc(*outcome, table["arm"], table["site"], rho=1)
    fit = cr.cmprsk.crr(*outcome, table[["x", "w"]], cengroup=table["site"], gtol=1e-10)
    varying = cr.cmprsk.crr(*outcome, table[["x"]], table[["w"]], tf=np.sqrt, gtol=1e-10)
    summary = cr.cmprsk.summary_crr(fit)
    return {
        "cuminc": curve,
        "timepoints": cr.cmprsk.timepoints(curve, [0.5, 1, 99]),
        "crr": fit,
        "varying": varying,
        "summary": summary,
        "predict": np.asarray(cr.cmprsk.predict_crr(fit, [[0, 2], [1, 1]])),
        "printed": [curve.to_text()],
    }


@case
def studies():
    control = cr.simulate.piecewise({"a": [0.3, 0.1], "b": 0.1}, breaks=[2], follow_up=5)
    models = {
        "block_basu": cr.simulate.block_basu(1, 1, 2, censored_share=0.2),
        "gumbel": cr.simulate.gumbel(1, 2, 1, censoring_rate=0.5),
        "weibull": cr.simulate.weibull_cox(0, -0.2, censored_share=0.2),
        "groups": cr.simulate.groups({"c": control, "t": cr.simulate.piecewise({"a": 0.1, "b": 0.1}, follow_up=5)}),
    }
    found = {name: {"sample": model.sample(30), "median": model.quantile(0.3)} for name, model in models.items()}
    found["incidence"] = control.incidence([1, 3])
    options = {"causes": (1, 2), "alternative": "less", "method": "asymptotic"}
    for test in (cr.supremum_test, cr.rank_test):
        found[test.__name__] = cr.power(test, models["block_basu"], [30, 60], options=options, n_replicates=200).tidy()
    return found | {"size": cr.sample_size(cr.rank_test, models["block_basu"], options=options, n_replicates=200).n}
