"""Hoel's 99 conventional mice, as the papers read them."""

import crstats as cr


def _mice(censored: str | None) -> cr.Sample:
    table = cr.datasets.hoel().query("environment == 'conventional'")
    return cr.Sample(table, time="days", cause="cause", censored=censored)


def two_cancers() -> cr.Sample:
    """Lymphoma and sarcoma, with other deaths as censoring."""
    return _mice("other")


def cancer_and_other() -> cr.Sample:
    return _mice(None).merge_causes({"cancer": ["lymphoma", "sarcoma"]})
