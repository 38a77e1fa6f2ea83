"""The way in: from whatever the user has to a panel."""

import copy
import keyword
import os
import reprlib
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crwidgets._columns import as_label
from crwidgets._panel import Panel, check_tabs
from crwidgets._passed import Passed, settings_of
from crwidgets._problems import Incomplete
from crwidgets._proposals import propose, propose_censoring
from crwidgets._session import with_source
from crwidgets._settings.data import DataSettings, Source
from crwidgets._settings.whole import Settings
from crwidgets._titles import TITLES
from crwidgets._workspace import Workspace
from crwidgets.keeping._analysis import SUFFIX, Analysis, absolute, is_analysis, is_saved, read_saved
from crwidgets.keeping._file import AnalysisFile
from crwidgets.keeping._keeper import Keeper
from crwidgets.keeping._paths import kernel_folder
from crwidgets.keeping._recovery import Recovery, running_cell
from crwidgets.keeping._resuming import NEED_NO_DATA, call_of, digest, is_ready, resumed


class _LeftOut:
    def __repr__(self) -> str:
        return "<0 for numeric codes, else asked for>"


_LEFT_OUT = _LeftOut()
_OF_A_SAMPLE = (
    *(f"data.{name}" for name in ("time", "cause", "censored", "entry", "id", "counts")),
    *(f"variables.{name}" for name in ("unit", "weights", "cluster", "unknown", "unknown_depends_on")),
    "variables.unknown_by_formula",
)


def explore(
    data: Any = None,
    *,
    time: Any = None,
    cause: Any = None,
    censored: Any = _LEFT_OUT,
    tabs: str | Sequence[str] | None = None,
    settings: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    analysis: str | os.PathLike[str] | None = None,
) -> Panel:
    """Analyse competing risks by clicking, and get every click as code.

    Parameters
    ----------
    data : crstats.Sample, DataFrame, dict of arrays or path, optional
        A path is a table that `crstats.read_table` reads, a ``.json`` file of saved settings, or a ``.crstats``
        analysis to resume. Left out, the panel offers examples and an upload.
    time, cause : column name, optional
        Left out, the panel proposes columns and waits for you to confirm them.
    censored : label, list of labels or None, optional
        The labels that mean no failure was seen. Left out, it is 0 for numeric codes, and asked for otherwise.
    tabs : str or list of str, optional
        Show only these of "data", "variables", "describe", "incidence", "compare", "groups", "regression", "order",
        "efficacy", "unknown", "scores", "plan" and "report". The Data tab joins them if it has something to ask.
    settings : path or dict, optional
        Saved settings, to apply to `data` in place of the table that they name. Their file is only read.
    analysis : path, optional
        A ``.crstats`` file in which the panel saves every change. If it exists, the panel resumes it, on `data` if
        that is given, so running the cell again loses nothing. `settings` then has no effect, and `time`, `cause`
        and `censored` have one only if they differ from the last call's. Left out, a panel in a notebook keeps a
        recovery copy.

    Returns
    -------
    Panel
        With ``.results``, ``.code``, ``.report(path)`` and ``.save(path)``.

    Examples
    --------
    >>> import crstats as cr, crwidgets
    >>> mice = cr.datasets.hoel().query("environment == 'conventional'")
    >>> panel = crwidgets.explore(mice, time="days", cause="cause", censored="other", tabs="compare")
    >>> panel.set("compare", first="sarcoma", second="lymphoma", alternative="less", interval=(0, 500))
    >>> round(panel.results["supremum"].statistic, 2)
    3.69
    >>> print(panel.code)
    import crstats as cr
    <BLANKLINE>
    # mice is the table that was passed to explore.
    sample = cr.Sample(mice, time="days", cause="cause", censored="other")
    <BLANKLINE>
    supremum = cr.supremum_test(sample, ("sarcoma", "lymphoma"), alternative="less", interval=(0, 500))
    supremum.plot()
    """
    given = TITLES if tabs is None else tabs
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    check_tabs(names)
    names = list(dict.fromkeys(names))
    if analysis is not None and not is_analysis(analysis):
        raise cr.InputError(f"analysis must be a path that ends in {SUFFIX}, and {reprlib.repr(analysis)} is not.")
    if isinstance(data, str | os.PathLike) and is_saved(os.fspath(data)):
        if settings is not None:
            raise cr.InputError("Both data and settings name saved settings. Give the table as data.")
        if is_analysis(data) and (analysis is None or absolute(analysis) == absolute(data)):
            if analysis is None and not os.path.lexists(absolute(data)):
                raise cr.InputError(f"There is no analysis {os.fspath(data)!r}. To start one, pass it as analysis=.")
            data, analysis = None, data
        else:
            data, settings = None, data
    names_columns = time is not None or cause is not None or censored is not _LEFT_OUT
    if names_columns and (data is None or settings is not None or isinstance(data, cr.Sample)):
        raise cr.InputError("time, cause and censored describe a table. A Sample and saved settings have their own.")

    source, passed = _source_of(data, sys._getframe(1).f_locals)
    cautions: dict[Source, str] = {}
    workspace = Workspace(passed and replace(passed, outdated=lambda: cautions.get(source, "")), {}, cautions)
    arguments = _arguments(workspace, source, time, cause, censored, settings)

    @cache
    def fresh() -> Analysis:
        if settings is None:
            is_sample = isinstance(data, cr.Sample)
            return Analysis(
                Settings(settings_of(data) if is_sample else _first_choices(workspace, source, time, cause, censored))
            )
        saved = read_saved(settings)
        return saved if data is None else Analysis(with_source(saved.settings, saved.settings.data.source, source))

    file = None if analysis is None else AnalysisFile(absolute(analysis), kernel_folder())
    damage = file.read_or_set_aside() if file else ""
    if file and file.analysis:
        start, notices = resumed(file.analysis, source, arguments, workspace, lambda: fresh().settings)
    else:
        start = replace(fresh(), bookmark=replace(fresh().bookmark, call=call_of(source, arguments)))
        notices = [f"{damage} The analysis starts afresh."] * bool(damage)
    call = digest([source, passed and passed.variable, call_of(source, arguments), names])
    cell = running_cell(call, file.path if file else None)
    keeper = Keeper(start, workspace, file, Recovery(cell) if cell else None)
    keeper.notices += notices
    asks_for_data = not is_ready(keeper.session) and not set(names) <= set(NEED_NO_DATA)
    return Panel(keeper, ["data", *names] if asks_for_data and "data" not in names else names)


def _arguments(
    workspace: Workspace, source: Source, time: Any, cause: Any, censored: Any, settings: Any
) -> dict[str, Any]:
    """What the call itself says, by the names of the settings, without anything that the panel proposes."""
    if settings is not None:
        return {"settings": os.fspath(settings) if isinstance(settings, os.PathLike) else settings}
    if workspace.passed and isinstance(sample := workspace.passed.value, cr.Sample):
        whole = workspace.passed.recorded_in(Settings(settings_of(sample)))
        return {name: attrgetter(name)(whole) for name in _OF_A_SAMPLE}
    given = {"time": time is not None, "cause": cause is not None, "censored": censored is not _LEFT_OUT}
    if not any(given.values()):
        return {}
    own = _first_choices(workspace, source, time, cause, censored)
    return {f"data.{name}": getattr(own, name) for name in given if given[name]}


def _source_of(data: Any, namespace: Mapping[str, Any]) -> tuple[Source, Passed | None]:
    if data is None:
        return Source(), None
    if isinstance(data, str | os.PathLike):
        return Source("file", os.fspath(data)), None
    if not isinstance(data, cr.Sample | pd.DataFrame | Mapping) and not hasattr(data, "to_pandas"):
        raise cr.InputError(
            f"data must be a Sample, a DataFrame, a dict of arrays or a path, not {type(data).__name__}."
        )
    if isinstance(data, Mapping):
        _check_columns(data)
    # Under the caller's own name for it, the code runs in the next cell as it stands.
    variables = (name for name, value in namespace.items() if value is data and _is_plain_variable(name))
    # A copy, so that later changes in the notebook cannot leave the results behind their data.
    kept = data if isinstance(data, cr.Sample) else copy.deepcopy(data)
    return Source("passed"), Passed(next(variables, "data"), kept)


def _check_columns(columns: Mapping[Any, Any]) -> None:
    shapes = {np.shape(column) for column in columns.values()}
    if len(shapes) != 1 or len(shapes.pop()) != 1:
        raise cr.InputError("data must give each column a flat list or array, with one value per row.")
    # pandas would pair such Series by their index, and crstats.Sample by position.
    indexes = [column.index for column in columns.values() if isinstance(column, pd.Series)]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise cr.InputError("The Series in data have different indexes. Join them into one DataFrame first.")


def _is_plain_variable(name: object) -> bool:
    return (
        str(name).isidentifier()
        and not keyword.iskeyword(str(name))
        and str(name)[0] != "_"
        and name not in ("cr", "pd")
    )


def _first_choices(workspace: Workspace, source: Source, time: Any, cause: Any, censored: Any) -> DataSettings:
    time, cause = (None if name is None else as_label(name) for name in (time, cause))
    data = DataSettings(source, time=time, cause=cause)
    with suppress(cr.Error, Incomplete):  # the Data tab shows these
        columns = workspace.guide(workspace.table(data))
        data = replace(data, time=columns.spelled(time), cause=columns.spelled(cause))
        data = replace(propose(data, columns), confirmed=time is not None and cause is not None)
        if censored is _LEFT_OUT:
            labels = [label for label in columns.outcomes(data.cause) if label != ""]
            numeric = bool(labels) and not any(isinstance(label, str) for label in labels)
            proposed = propose_censoring(columns, data.cause)
            return replace(data, censored=proposed, confirmed=data.confirmed and numeric)
    if censored is _LEFT_OUT:
        return replace(data, censored=())
    is_list = np.iterable(censored) and not isinstance(censored, str)
    labels = list(censored) if is_list else [] if censored is None else [censored]
    return replace(data, censored=tuple(map(as_label, labels)), no_censoring=not labels)
