"""Real data sets that ship with the package, with their credits."""

from importlib import resources

import numpy as np
import pandas as pd


def _read(name: str) -> pd.DataFrame:
    with (resources.files("crstats.data") / "tables" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)


def hoel() -> pd.DataFrame:
    """Causes of death of 181 irradiated male mice (Hoel, 1972).

    Returns
    -------
    pandas.DataFrame
        ``environment`` (conventional or germ-free), ``days`` to death, and ``cause``: thymic ``lymphoma``,
        reticulum cell ``sarcoma`` or ``other``.

    Notes
    -----
    Taken from the Python package survival 2.0.0 (MIT licence), with one correction. That copy has 337 days for
    the conventional sarcoma death that it lists between 554 and 558. Here it is 557, the value that reproduces
    the results of Aly, Kochar and McKeague (1994).

    References
    ----------
    Hoel, D. G. (1972). A representation of mortality data by competing risks. Biometrics 28, 475–488.

    Examples
    --------
    >>> import crstats as cr
    >>> len(cr.datasets.hoel().query("environment == 'conventional'"))
    99
    """
    table = _read("hoel")
    table["environment"] = pd.Categorical(table["environment"], ["conventional", "germ-free"])
    table["cause"] = pd.Categorical(table["cause"], ["lymphoma", "sarcoma", "other"])
    return table


def mgus2() -> pd.DataFrame:
    """Progression and death of 1,384 Mayo Clinic patients with monoclonal gammopathy (Kyle et al., 2002).

    Returns
    -------
    pandas.DataFrame
        ``id``; ``age``, ``sex``, year (``dxyr``), haemoglobin (``hgb``), creatinine (``creat``) and monoclonal
        spike (``mspike``) at diagnosis; months to and indicator of progression (``ptime``, ``pstat``) and of
        death (``futime``, ``death``). Two columns are derived from these: ``months`` to the first event, and its
        ``cause`` (censored, progression or death). Progression wins when both fall in one month.

    Notes
    -----
    Taken from the Python package survival 2.0.0 (MIT licence). It equals ``mgus2`` of Terry Therneau's R package
    survival, where it appears by courtesy of Robert Kyle.

    References
    ----------
    Kyle, R. A. et al. (2002). A long-term study of prognosis in monoclonal gammopathy of undetermined
    significance. New England Journal of Medicine 346, 564–569.

    Examples
    --------
    >>> import crstats as cr
    >>> cr.datasets.mgus2()["cause"].value_counts(sort=False).to_dict()
    {'censored': 409, 'progression': 115, 'death': 860}
    """
    table = _read("mgus2")
    progressed = table["pstat"] == 1
    table["sex"] = pd.Categorical(table["sex"], ["F", "M"])
    table["months"] = np.where(progressed, table["ptime"], table["futime"])
    status = np.where(progressed, 1, 2 * table["death"])
    table["cause"] = pd.Categorical.from_codes(status, ["censored", "progression", "death"])
    return table


def aids_trial() -> pd.DataFrame:
    """Virologic failures in an Adult AIDS Clinical Trials Group study, by time and mutational distance.

    Returns
    -------
    pandas.DataFrame
        The 45 failures as counts: one row per level of the normalised mutational distance (``low`` up to 1/3,
        ``medium`` up to 2/3, ``high``), one column per interval of time to failure.

    References
    ----------
    El Barmi, H., Kochar, S. and Tsimikas, J. Likelihood ratio tests for and against ordering of the cumulative
    incidence functions in multiple competing risks and discrete mark variable models. Table 2, which groups the
    data of Gilbert et al. (2004).

    Examples
    --------
    >>> import crstats as cr
    >>> cr.datasets.aids_trial().sum(axis=1).to_dict()
    {'low': 15, 'medium': 16, 'high': 14}
    """
    return pd.DataFrame(
        [[5, 6, 4], [7, 5, 4], [7, 4, 3]],
        index=pd.Index(["low", "medium", "high"], name="distance"),
        columns=pd.Index(["(0, 5]", "(5, 20]", "(20, 50]"], name="time"),
    )
