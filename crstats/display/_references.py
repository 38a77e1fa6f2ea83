"""The papers that results cite. A source that only one method needs may be declared beside it, with `source`."""

_BY_NAME: dict[tuple[str, str], str] = {}


def source(authors: str, year: int, rest: str) -> str:
    """A full reference. ``authors`` are written as "Fine, J. P.; Gray, R. J."."""
    *first, last = people = authors.split("; ")
    surnames = [person.split(",")[0] for person in people]
    name = f"{surnames[0]} et al." if len(people) > 2 else " and ".join(surnames)
    _BY_NAME[name, str(year)] = full = f"{', '.join(first)}{' and ' * bool(first)}{last} ({year}). {rest}"
    return full


def cite(*sources: str) -> str:
    """Such as "(Gray, 1988; Lin, 1997)"."""
    names = {full: f"{name}, {year}" for (name, year), full in _BY_NAME.items()}
    return f"({'; '.join(names[each] for each in sources)})"


def cited_in(text: str) -> list[str]:
    """The full references of what `cite` wrote into a text."""
    openings = ("(", "; ")
    return [full for (name, year), full in _BY_NAME.items() if any(f"{at}{name}, {year}" in text for at in openings)]


_ANNALS, _JASA = "Annals of Statistics", "Journal of the American Statistical Association"

AALEN = source(
    "Aalen, O. O.",
    1978,
    f"Nonparametric estimation of partial transition probabilities in multiple decrement models. {_ANNALS} 6, 534–545.",
)
AALEN_JOHANSEN = source(
    "Aalen, O. O.; Johansen, S.",
    1978,
    "An empirical transition matrix for non-homogeneous Markov chains based on censored observations. "
    "Scandinavian Journal of Statistics 5, 141–150.",
)
ALY = source(
    "Aly, E.-E. A. A.; Kochar, S. C.; McKeague, I. W.",
    1994,
    f"Some tests for comparing cumulative incidence functions and cause-specific hazard rates. {_JASA} 89, 994–999.",
)
CHENG = source(
    "Cheng, S. C.; Fine, J. P.; Wei, L. J.",
    1998,
    "Prediction of cumulative incidence function under the proportional hazards model. Biometrics 54, 219–228.",
)
COX = source(
    "Cox, D. R.",
    1972,
    "Regression models and life-tables. Journal of the Royal Statistical Society, Series B 34, 187–220.",
)
EL_BARMI = source(
    "El Barmi, H.; Kochar, S. C.; Mukerjee, H.; Samaniego, F. J.",
    2002,
    "Estimation of cumulative incidence functions in competing risks studies under an order restriction. "
    "Indian Statistical Institute report isid/ms/2002/19.",
)
FINE_GRAY = source(
    "Fine, J. P.; Gray, R. J.",
    1999,
    f"A proportional hazards model for the subdistribution of a competing risk. {_JASA} 94, 496–509.",
)
GRAMBSCH = source(
    "Grambsch, P. M.; Therneau, T. M.",
    1994,
    "Proportional hazards tests and diagnostics based on weighted residuals. Biometrika 81, 515–526.",
)
GRAY = source(
    "Gray, R. J.",
    1988,
    f"A class of K-sample tests for comparing the cumulative incidence of a competing risk. {_ANNALS} 16, 1141–1154.",
)
HOLM = source(
    "Holm, S.",
    1979,
    "A simple sequentially rejective multiple test procedure. Scandinavian Journal of Statistics 6, 65–70.",
)
HOLT = source(
    "Holt, J. D.",
    1978,
    "Competing risk analyses with special reference to matched pair experiments. Biometrika 65, 159–166.",
)
KAPLAN_MEIER = source(
    "Kaplan, E. L.; Meier, P.", 1958, f"Nonparametric estimation from incomplete observations. {_JASA} 53, 457–481."
)
LIN = source(
    "Lin, D. Y.",
    1997,
    "Non-parametric inference for cumulative incidence functions in competing risks studies. "
    "Statistics in Medicine 16, 901–910.",
)
LIN_WEI = source(
    "Lin, D. Y.; Wei, L. J.",
    1989,
    f"The robust inference for the Cox proportional hazards model. {_JASA} 84, 1074–1078.",
)
LUNN_MCNEIL = source(
    "Lunn, M.; McNeil, D.", 1995, "Applying Cox regression to competing risks. Biometrics 51, 524–532."
)
MCKEAGUE = source(
    "McKeague, I. W.; Gilbert, P. B.; Kanki, P. J.",
    2001,
    "Omnibus tests for comparison of competing risks with adjustment for covariate effects. Biometrics 57, 818–828.",
)
RAMLAU_HANSEN = source(
    "Ramlau-Hansen, H.",
    1983,
    f"Smoothing counting process intensities by means of kernel functions. {_ANNALS} 11, 453–466.",
)
REVIEW = "Tests for some statistical hypotheses for dependent competing risks: a review (2003)."
SUN_TIWARI = source(
    "Sun, Y.; Tiwari, R. C.",
    1995,
    "Comparing cause-specific hazard rates of a competing risks model with censored data. "
    "Analysis of Censored Data, IMS Lecture Notes 27, 255–270.",
)
