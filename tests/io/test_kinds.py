"""Each kind of column, in each source that can hold it, gives the same values."""

import datetime
from decimal import Decimal
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import crstats as cr
from crstats.io._columns import as_frame, as_labels
from tests.io.forms import read, values, written

LEVELS = ["low", "mid", "high"]
DAYS = [datetime.date(2020, 2, 1), None, datetime.date(1950, 12, 31), datetime.date(2020, 1, 1)]
MIDNIGHTS = [day and pd.Timestamp(day, tz="Europe/Berlin") for day in ("2020-01-01", None, "2020-04-10", "2020-07-01")]
SPANS = [hours and datetime.timedelta(hours=hours) for hours in (5, None, 25, 100)]
DECIMALS = [0.1, None, 1.2, 0.3]
IDS = [2**60 + 1, None, 2**60 + 2, 2**60 + 3]

# Each kind as Arrow stores it, and its clean values.
KINDS = {
    "whole": (pa.array([3, None, 1, 2], pa.int8()), [3, None, 1, 2]),
    "long": (pa.array(IDS), IDS),
    "float32": (pa.array(DECIMALS, pa.float32()), DECIMALS),
    "decimal": (pa.array([value and Decimal(str(value)) for value in DECIMALS], pa.decimal128(20, 10)), DECIMALS),
    "logical": (pa.array([True, None, False, True]), [True, None, False, True]),
    "words": (pa.array(["décès", "", " None ", "relapse_x000D_"]), ["décès", None, "None", "relapse"]),
    "digits": (pa.array(["1", "NA", "0", "1"]), ["1", None, "0", "1"]),
    "ordered": (pa.DictionaryArray.from_arrays(pa.array([0, None, 2, 1]), LEVELS), ["low", None, "high", "mid"]),
    "date": (pa.array(DAYS), [day and pd.Timestamp(day) for day in DAYS]),
    "zoned": (pa.array(MIDNIGHTS, pa.timestamp("us", "Europe/Berlin")), MIDNIGHTS),
    "duration": (pa.array(SPANS), SPANS),
    "clock": (pa.array([datetime.time(5), None, None, None]), [SPANS[0], None, None, None]),
}
ARROW = pa.table({kind: stored for kind, (stored, _) in KINDS.items()} | {"last": [1, 2, 3, 4]})
POLARS = pl.from_arrow(ARROW).with_columns(pl.col("ordered").cast(pl.String).cast(pl.Enum(LEVELS)))
PANDAS = ARROW.to_pandas(date_as_object=False).assign(long=pd.array(IDS))


def in_memory(table):
    frame = as_frame(table)
    return frame.assign(words=as_labels(frame["words"]), digits=as_labels(frame["digits"]))


def in_stata(kinds):
    table = PANDAS[kinds].assign(duration=pd.Timestamp("1960-01-01") + PANDAS["duration"], ordered=[1, None, 3, 2])
    labels = {"ordered": dict(enumerate(LEVELS, 1))}
    content = written(table.to_stata, version=118, convert_dates={"date": "td"}, value_labels=labels)
    return read(content.replace(b"%tc\0\0\0\0\0", b"%tcHH:MM").replace(b"%td\0", b"%-td"))


def in_readstat(write, kinds, **options):
    table = PANDAS[kinds].assign(duration=PANDAS["duration"].dt.total_seconds(), ordered=[1, None, 3, 2])
    with TemporaryDirectory() as folder:
        write(table, f"{folder}/file", variable_format={"duration": "TIME8"}, **options)
        return cr.read_table(f"{folder}/file")


def in_workbook(kinds):
    book = openpyxl.Workbook()
    for row in [kinds, *(list(row.values()) for row in ARROW.select(kinds).to_pylist())]:
        book.active.append(row)
    return read(written(book.save))


def every(*but):
    return [kind for kind in ARROW.column_names if kind not in but]


CODED = every("long", "float32", "decimal", "logical", "zoned", "clock")
SOURCES = {
    "arrow": (every(), lambda kinds: in_memory(ARROW)),
    "arrow in chunks": (every(), lambda kinds: in_memory(pa.concat_tables([ARROW[:1], ARROW[1:]]))),
    "arrow batch": (every(), lambda kinds: in_memory(ARROW.to_batches()[0])),
    "pandas over arrow": (every(), lambda kinds: in_memory(ARROW.to_pandas(types_mapper=pd.ArrowDtype))),
    "polars": (every(), lambda kinds: in_memory(POLARS)),
    "pandas": (every("decimal", "clock"), lambda kinds: in_memory(PANDAS)),
    "dict of pandas": (every("decimal", "clock"), lambda kinds: in_memory(dict(PANDAS.items()))),
    "dict of polars": (every(), lambda kinds: in_memory(POLARS.to_dict())),
    "dict of arrow": (every(), lambda kinds: in_memory({kind: ARROW[kind] for kind in kinds})),
    "parquet": (every(), lambda kinds: read(written(lambda file: pq.write_table(ARROW, file)))),
    "parquet from pandas": (every(), lambda kinds: read(written(PANDAS.to_parquet))),
    "parquet from polars": (every(), lambda kinds: read(written(POLARS.write_parquet))),
    "stata": ([*CODED, "float32"], in_stata),
    "spss": (
        CODED,
        lambda kinds: in_readstat(
            pyreadstat.write_sav, kinds, variable_value_labels={"ordered": dict(enumerate(LEVELS, 1))}
        ),
    ),
    "sas": ([kind for kind in CODED if kind != "ordered"], lambda kinds: in_readstat(pyreadstat.write_xport, kinds)),
    "r": (every("long", "float32", "clock"), lambda kinds: cr.read_table(Path(__file__).parent / "r_files/kinds.rds")),
    "xlsx": (every("long", "float32", "ordered", "zoned"), in_workbook),
    "csv": (
        every("long", "ordered", "date", "zoned", "duration", "clock"),
        lambda kinds: read(PANDAS[kinds].to_csv(index=False)),
    ),
}


@cache
def table_from(source):
    kinds, build = SOURCES[source]
    return build(kinds)


@pytest.mark.parametrize(
    ("source", "kind"), [(source, kind) for source, (kinds, _) in SOURCES.items() for kind in kinds if kind in KINDS]
)
def test_a_kind_of_column_gives_its_clean_values(source, kind):
    column, clean = table_from(source)[kind], KINDS[kind][1]
    if kind == "digits" and source in ("csv", "xlsx"):  # these do not declare that digits are text
        clean = [1, None, 0, 1]
    assert values(column) == clean
    if kind == "ordered":
        assert column.cat.categories.tolist() == LEVELS
    if kind in ("float32", "decimal"):
        assert column.dtype == np.float64
    if kind == "zoned":
        assert str(column.dt.tz) == "Europe/Berlin"


@settings(derandomize=True, max_examples=30, deadline=None)
@given(arrays(np.float32, 40, elements=st.floats(width=32) | st.floats(0, 1000, width=32)))
def test_a_float32_becomes_the_decimal_that_it_prints_as(stored):
    np.testing.assert_array_equal(cr.read_table({"x": stored})["x"], [float(str(value)) for value in stored])


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "category"])
def test_a_curve_steps_at_a_float32_time(dtype):
    table = pd.DataFrame({"years": np.float32([0.1, 0.3, 1.2, 2]), "cause": 1}).astype({"years": dtype})
    curve = cr.cumulative_incidence(cr.Sample(table, time="years", cause="cause", censored=None))
    assert curve.at([0.1, 0.3, 1.2])["estimate"].tolist() == pytest.approx([0.25, 0.5, 0.75])
    assert table["years"].dtype == dtype


@pytest.mark.parametrize("hold", [pl.from_pandas, pa.Table.from_pandas])
def test_local_midnights_are_whole_days_apart(hold):
    table = pd.DataFrame({"from": MIDNIGHTS[:1], "to": MIDNIGHTS[2:3], "cause": [1]})
    sample = cr.Sample.from_dates(hold(table), start="from", end="to", cause="cause", censored=None)
    assert sample.data["days"].tolist() == [100]


def test_the_widest_integers_keep_every_digit():
    wide = {"small": [1, 2], "id": [10**30, 10**30 + 1]}
    clean = {"small": [1, 2], "id": [str(10**30), str(10**30 + 1)]}
    for table in (
        *([pl.DataFrame(wide, schema=dict.fromkeys(wide, pl.Int128))] if hasattr(pl, "Int128") else []),
        pa.table(wide, pa.schema(dict.fromkeys(wide, pa.decimal128(38, 0)))),
    ):
        assert as_frame(table).to_dict("list") == clean


def test_a_polars_categorical_declares_no_order():
    table = pl.DataFrame({"t": [1, 2], "c": pl.Series(["b", "a"], dtype=pl.Categorical)})
    marked = table.to_arrow().schema.field("c").metadata  # old versions export a plain Arrow dictionary
    for held in (table, table.to_arrow(), read(written(table.write_parquet))) if marked else (table,):
        assert cr.Sample(held, time="t", cause="c", censored=None).causes == ("a", "b")


@pytest.mark.parametrize("cells", [[[1], [2, 3]], [{"a": 1}, {"a": 2}], [b"\xff", b"\xfe"]])
@pytest.mark.parametrize(
    "hold", [pl.DataFrame, pa.table, lambda table: read(written(pl.DataFrame(table).write_parquet))]
)
def test_an_unknown_type_is_left_out_and_says_so_when_asked_for(hold, cells):
    with pytest.warns(cr.CrstatsWarning, match="Left out 'odd' .* of a type that is not read") as caught:
        sample = cr.Sample(hold({"t": [1, 2], "odd": cells, "c": [1, 2]}), time="t", cause="c", censored=None)
    assert len(caught) == 1
    assert sample.data.columns.tolist() == ["t", "c"]
    with pytest.raises(cr.InputError, match="by='odd' was left out of the table, since its type"):
        cr.cumulative_incidence(sample, by="odd")


def test_text_in_memory_is_the_users_own():
    table = pd.DataFrame({"t": [1, 2, 3], "c": ["1", "NA", "2"], "visits": [[1], [], [2]]})
    for held in (table, cr.read_table(table)):
        sample = cr.Sample(held, time="t", cause="c", censored="NA")
        assert (sample.n, sample.causes) == (3, (1, 2))
        assert sample.data["visits"].tolist() == [[1], [], [2]]
    assert values(cr.read_table(table, missing={"c": ["NA"]})["c"]) == ["1", None, "2"]
    for labels in (pd.Series(["1", "NA"], dtype="category"), pd.Series(["EU", "NA"]), pd.Series(["1", "1", "None"])):
        assert as_labels(labels).equals(labels)


def test_a_typed_files_text_follows_missing():
    content = written(pd.DataFrame({"arm": ["007", "NA", "1"], "seen": ["2020-01-01", "NULL", ""]}).to_parquet)
    table = read(content)
    assert [values(column) for _, column in table.items()] == [["007", None, "1"], ["2020-01-01", None, None]]
    pd.testing.assert_frame_equal(read(content, **table.attrs["detected"]), table)
    kept = read(content, missing={"arm": []})["arm"]
    assert values(as_labels(kept)) == ["007", "NA", "1"]
    assert kept.cat.categories.tolist() == ["1", "007", "NA"]


def test_codes_are_kept_only_while_they_fit():
    options = {"value_labels": {"c": {0: "alive", 1: "dead"}}, "variable_labels": {"t": "Days"}, "write_index": False}
    table = read(written(pd.DataFrame({"t": [1, 2], "c": [0, 1]}).to_stata, **options))
    again = cr.read_table(table[table["t"] > 1]).attrs
    assert (again["codes"], again["variable_labels"]) == ({"c": {"alive": 0, "dead": 1}}, {"t": "Days"})
    assert not {"codes", "variable_labels"} & set(cr.read_table(table.assign(c=[5, 6]).drop(columns="t")).attrs)


def test_a_lazy_frame_is_refused_with_the_remedy():
    with pytest.raises(cr.InputError, match=r"not LazyFrame\. Call its collect\(\)"):
        cr.Sample(POLARS.lazy(), time="last", cause="whole")


@pytest.mark.parametrize(
    "wrong", [1j, object(), 10**400, b"x", [[1]], {"a": [1j]}], ids=lambda value: type(value).__name__
)
def test_missing_takes_only_what_a_cell_can_hold(wrong):
    with pytest.raises(cr.InputError, match="missing= takes texts, numbers and dates"):
        cr.read_table(b"a,b\n1,x\n2,y\n", missing=wrong)


@pytest.mark.parametrize("unknown", ["1901-01-01", datetime.date(1901, 1, 1), pd.Timestamp("1901-01-01")], ids=repr)
def test_a_date_can_be_declared_missing(unknown):
    table = pd.DataFrame({"n": [1, 2], "seen": pd.to_datetime(["2020-03-01", "1901-01-01"])})
    for source in (table, written(table.to_parquet), written(table.to_excel, index=False)):
        assert cr.read_table(source, missing=[unknown])["seen"].isna().tolist() == [False, True]


def test_float32_among_objects():
    times = np.array([np.float32(0.1), np.float32(0.3)], dtype=object)
    sample = cr.Sample({"t": times, "c": [1, 0]}, time="t", cause="c")
    assert cr.cumulative_incidence(sample).at(0.1)["estimate"].tolist() == [0.5]


def test_a_dict_beside_a_list_is_refused():
    with pytest.raises(cr.InputError, match="'c' must be a flat list"):
        cr.read_table({"t": [1, 2], "c": {0: 1, 1: 0}})


def test_a_sheets_durations_beyond_a_day_under_a_clock_format():
    book = openpyxl.Workbook()
    book.active.append(["stay", "cause"])
    for hours in (6, 30, 108):
        book.active.append([hours / 24, 1])
        book.active.cell(book.active.max_row, 1).number_format = "h:mm"
    assert (cr.read_table(written(book.save))["stay"] / pd.Timedelta(hours=1)).tolist() == [6, 30, 108]
