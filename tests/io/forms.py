"""Hoel's conventional mice, and the check that another form of them gives the same test."""

import io
import warnings

import pytest

import crstats as cr

MICE = cr.datasets.hoel().query("environment == 'conventional'")[["days", "cause"]].astype({"cause": object})
CODES = {"other": 0, "lymphoma": 1, "sarcoma": 2}
CODED = MICE.assign(cause=MICE["cause"].map(CODES))
CSV = MICE.to_csv(index=False, lineterminator="\n")


def statistic(sample, causes=("sarcoma", "lymphoma")):
    return cr.supremum_test(sample, causes, method="asymptotic").statistic


def assert_sample_is_mice(sample, causes=("sarcoma", "lymphoma"), scale=1):
    """The statistic depends on ranks alone, so the times are compared too."""
    clean = cr.Sample(MICE, time="days", cause="cause", censored="other")
    assert statistic(sample, causes) == statistic(clean)
    assert sample._cohort.rows.time == pytest.approx(clean._cohort.rows.time * scale, rel=1e-14)


def assert_mice(table, labels=tuple(CODES), scale=1):
    other, lymphoma, sarcoma = labels
    assert_sample_is_mice(cr.Sample(table, time="days", cause="cause", censored=other), (sarcoma, lymphoma), scale)


def read(text, **options):
    return cr.read_table(text.encode() if isinstance(text, str) else text, **options)


def read_quietly(text, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        return read(text, **options)


def written(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def values(column):
    return column.astype(object).where(column.notna(), None).tolist()
