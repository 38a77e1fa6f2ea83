"""Files that must not be replaced, sizes that no machine holds, and consoles without Unicode."""

import contextlib
import io
import itertools
import os
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import crstats as cr
import crwidgets
from crstats import _progress
from crstats._console import for_console
from crstats.display._summary import Summary, as_html, as_text
from crstats.r.objects._session import start_r
from crwidgets._export import exported
from crwidgets._finding import Finding, own_tables
from crwidgets._script import Step
from tests.release.cases import cohort
from tests.test_wrong_arguments import FUNCTIONS, MODEL, SAMPLE, call, callables, good_arguments, made_by
from tests.widgets.support import enter, mice_panel, press, text

HUGE = 10**12
ANALYSES = sorted(set(FUNCTIONS) - {"read_table", "list_tables", "compare_with_r", "report_progress", "explore"})


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        yield


def printed(encoding, *values):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(console):
        print(*(value() if callable(value) else value for value in values), flush=True, end="")
    return console.buffer.getvalue().decode(encoding)


def test_no_export_replaces_a_read_only_file():
    panel = mice_panel(tabs="compare")
    result = panel.results["supremum"]
    writers = {"a.rds": result.to_rds, "link.rds": result.to_rds, "a.csv": panel.export, "a.json": panel.save}
    Path("link.rds").symlink_to("a.rds")
    for name, write in (writers | {"a.html": panel.report, "compare.csv": panel.export}).items():
        if not Path(name).exists():
            Path(name).write_text("mine")
            Path(name).chmod(0o444)
        with pytest.raises(cr.InputError, match="read-only"):
            write(name)
    enter(panel, "Format", "Whole result (CSV)")
    press(panel, "Save")
    assert "read-only" in text(panel) and "Replace" not in text(panel)
    assert {path.read_text() for path in Path().iterdir()} == {"mine"}


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_only_ordinary_files_are_replaced():
    os.mkfifo("pipe")
    for name, cause in {"pipe": "not an ordinary file", "": "a directory", "a" * 999: "too long"}.items():
        with pytest.raises(cr.InputError, match=cause):
            made_by("rank_test").to_rds(name)
    assert Path("pipe").is_fifo()


def test_wrong_axes_and_paths_are_named():
    result = made_by("cumulative_incidence")
    for wrong, cause in [("g", "by its name"), (Figure(), "add_subplot"), (Figure().subplots(2), r"axes\[0\]")]:
        with pytest.raises(cr.InputError, match=cause):
            result.plot(wrong)
    for wrong in (None, 3, "a\0b"):
        with pytest.raises(cr.InputError, match="must be the name of a file"):
            result.to_rds(wrong)


@pytest.mark.parametrize("name", ANALYSES)
def test_absurd_sizes_are_refused(name):
    for full, function in callables(name).items():
        good = good_arguments(full, function)
        lazy = {"n_replicates"} if full == "Model.samples" else set()
        for argument in {"n_resamples", "n_replicates", "n"} & set(good) - lazy:
            with pytest.raises(cr.InputError, match="limit"):
                call(function, good | {argument: HUGE})


def test_sizes_that_are_absurd_only_together():
    options = {"options": {"causes": (1, 2)}}
    for n, replicates in [(10**8, 10**6), (range(10, 1000), 10**6), (range(10, HUGE), 1)]:
        with pytest.raises(cr.InputError, match="limit"):
            cr.power(cr.rank_test, MODEL, n, n_replicates=replicates, **options)
    with pytest.raises(cr.InputError, match="limit"):
        cr.power(cr.rank_test, MODEL, 10, n_jobs=10**6, **options)
    with pytest.raises(cr.InputError, match="would take days"):
        cr.cumulative_incidence(MODEL.sample(100_000)).bands(n_resamples=2 * 10**8)
    with pytest.raises(cr.InputError, match="limit"):
        made_by("cuminc").to_text(ntp=HUGE)


def test_huge_numbers_that_cost_nothing_are_accepted():
    assert len(list(itertools.islice(MODEL.samples(5, HUGE), 3))) == 3
    assert made_by("rank_test").approximate_power(HUGE) > 0.99


@pytest.mark.parametrize("name", ANALYSES)
def test_every_result_prints_on_any_console(name):
    results = {id(owner): owner for each in callables(name).values() if (owner := getattr(each, "__self__", None))}
    for result in results.values():
        if isinstance(result, cr.Result):
            for encoding in ("cp1252", "cp437", "ascii"):
                # Escapes are for users' labels: each of our own symbols has a spelling.
                shown = printed(encoding, result, lambda of=result: of.reading, lambda of=result: of.references)
                assert "\\u" not in shown and "\\x" not in shown


def test_only_what_the_console_lacks_is_respelled():
    def sentence():
        return for_console("Fine–Gray: F₁ ≤ F₂, χ² = −3, décès, Ра")

    assert printed("utf-8", sentence) == "Fine–Gray: F₁ ≤ F₂, χ² = −3, décès, Ра"
    assert printed("cp1252", sentence) == r"Fine–Gray: F1 <= F2, chi² = -3, décès, \u0420\u0430"
    assert printed("ascii", sentence) == r"Fine-Gray: F1 <= F2, chi^2 = -3, deces, \u0420\u0430"


def test_a_narrow_console_changes_no_value_and_no_file():
    table = cohort().data.assign(cause=lambda table: table["cause"].map({0: "none", 1: "Рецидив", 2: "death"}))
    sample = cr.Sample(table, time="time", cause="cause", censored="none")
    reading = cr.rank_test(sample, ("Рецидив", "death")).reading
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")):
        result = pickle.loads(pickle.dumps(cr.rank_test(sample, ("Рецидив", "death"))))
        assert result.reading == f"{result.reading}" == reading and "Рецидив" in reading
        assert "Рецидив" in result._repr_html_() and "Рецидив" in own_tables(result)
        panel = crwidgets.explore(table, time="time", cause="cause", censored="none", tabs="compare")
        assert "\\u04" not in panel.report("a.html").read_text("utf-8").replace("&#92;", "\\")


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii", None])
def test_the_progress_bar_needs_no_unicode_and_no_console(encoding, monkeypatch):
    console = encoding and io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(_progress, "_SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr(sys, "stderr", console)
    with _progress.progress("Resampling", 2) as advance:
        advance(1)
        _progress._listener.get().draw()
    assert console is None or b"Resampling:  50%" in console.buffer.getvalue()


def test_the_advice_on_rpy2_covers_every_older_r(monkeypatch):
    monkeypatch.setitem(sys.modules, "rpy2", None)
    with pytest.raises(cr.DependencyError, match=r'before 4\.5, pip uninstall .*rpy2-rinterface.*"rpy2==3\.5\.17"'):
        start_r()


def test_further_tables_follow_the_main_one_and_are_handed_out_as_copies():
    main, more = pd.DataFrame({"a": [1.0]}), pd.DataFrame({"b": [2.0]})
    summary = Summary("Title", "Reading.", (("Rows", "3"),), main, more_tables=(("<More>", more),))
    assert as_text(summary, ()).split() == ["Title", "Rows", "3", "a", "1", "<More>", "b", "2", "Reading."]
    assert "</table><p><b>&lt;More&gt;</b></p><table" in as_html(summary, ())
    tables = summary.tables()
    assert list(tables) == ["Facts", "Title", "<More>"] and tables["Facts"].to_numpy().tolist() == [["Rows", "3"]]
    tables["Title"].iloc[0, 0] = 5
    assert main.iloc[0, 0] == 1


def test_the_panel_writes_a_table_to_r_with_its_types():
    class Made(Step):
        def __init__(self, name, value):
            vars(self).update(name=name, value=value)

    table = pd.DataFrame({"is_ordered": [True, False], "n": [1, 2], "p_value": [0.5, np.nan]})
    finding = Finding("", Made("result", SAMPLE), tables={"Caption": Made("table", table)})
    Path("a.rds").write_bytes(exported(finding, "rds", "table"))
    in_r = cr.read_table("a.rds")
    assert list(in_r) == ["is.ordered", "n", "p.value"] and [dtype.kind for dtype in in_r.dtypes] == ["b", "i", "f"]


def test_samples_and_errors_print_on_any_console():
    table = {"time": [1, 2], "cause": ["Ра", "b"]}
    assert r"\u0420\u0430" in printed("cp1252", cr.Sample(table, time="time", cause="cause", censored=None))
    assert printed("cp437", cr.InputError("Fine–Gray")) == "Fine-Gray"
