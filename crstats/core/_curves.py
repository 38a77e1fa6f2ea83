"""The result that every curve shares: its tables, its bands and its plot, all from one `Estimate` per group."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crstats._arguments import DEFAULT_SEED, check_choice, check_interval, check_times
from crstats._errors import UndefinedError, listing, warn
from crstats._progress import progress
from crstats._types import Axes, Floats, Interval, Label, Seed
from crstats.core._at_risk import FEW_AT_RISK, first_entry
from crstats.core._estimate import Band, Estimate, Support
from crstats.core._steps import snap_times, steps_until
from crstats.core._sums import sums_before
from crstats.data._risk_table import RiskTable
from crstats.display._figure_options import check_options
from crstats.display._incidence_plots import Subjects, Trace, draw_traces
from crstats.display._result import Result
from crstats.display._wording import cause_name, describe_time

# Some groups, some of their curves, and columns that broadcast to groups × curves × times.
Block: TypeAlias = tuple[Sequence[int], Sequence[int], Mapping[str, Any]]

N_RESAMPLES = 1000
MOST_CURVES_SHOWN = 6


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Curves(Result):
    """One curve for each group and cause. A subclass gives each group's `Estimate` and the `Support` behind it."""

    groups: tuple[Label, ...]
    confidence_level: float
    _time_name: str
    _group_label: str = ""  # what a legend calls the grouping column, if not by its name
    _declared_groups: tuple[Label, ...] = ()  # the categories of that column, also those without subjects

    _KEYS: ClassVar[tuple[str, ...]] = ("group", "cause")  # the columns that tell the curves apart

    @property
    def _curve_labels(self) -> tuple[Label, ...]:
        """Of the curves within a group: the subclass's ``causes``, unless it says otherwise."""
        return vars(self)["causes"]

    @abstractmethod
    def _estimate(self, group: int) -> Estimate: ...

    @abstractmethod
    def _support(self, group: int) -> Support: ...

    def tidy(self) -> pd.DataFrame:
        """The table of `at`, at every time at which a curve can change."""
        return self._table_at(None)

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The estimates, standard errors and pointwise limits at given times, in the order given.

        Parameters
        ----------
        times : number or list of numbers

        Returns
        -------
        pandas.DataFrame
            The curve's labels, ``time``, ``estimate``, ``std_error``, ``conf_low`` and ``conf_high``, which are missing
            past the end of follow-up. The class's description names any further columns.
        """
        return self._table_at(check_times(times))

    def bands(
        self, *, interval: Interval | None = None, n_resamples: int = N_RESAMPLES, rng: Seed = DEFAULT_SEED
    ) -> pd.DataFrame:
        """Bands that each hold their whole curve with the stated confidence (Lin, 1997).

        A band ends at the last time with ten subjects at risk. Without covariates it runs from 0 to its upper limit
        at the cause's fifth failure until then. At given covariates it starts at the tenth failure, and for a ratio at
        the fifth from each cause. A curve with less data than that gets a band with a warning.

        Parameters
        ----------
        interval : (start, stop), optional
            The times to cover, both included. A shorter interval gives a narrower band.
        n_resamples : int
            Draws of the normal multipliers.
        rng : int, numpy.random.Generator or None

        Returns
        -------
        pandas.DataFrame
            The curve's labels, ``time``, ``estimate``, ``conf_low`` and ``conf_high``. A row holds until the next, and
            each band's first and last rows are its range.
        """
        bands = self._bands(range(len(self.groups)), self._all_curves, check_interval(interval), n_resamples, rng)
        table = self._long_table(([group], [curve], band.columns) for (group, curve), band in bands.items())
        if table.empty:
            end = max(self._estimate(group).follow_up[1] for group in range(len(self.groups)))
            raise UndefinedError(
                f"There is no band{'' if interval is None else f' in interval={interval!r}'}: a band needs failures, "
                f"and {FEW_AT_RISK} subjects at risk. Follow-up ends at {end:g}. Use .at(times) elsewhere."
            )
        return table

    @property
    def _all_curves(self) -> range:
        return range(len(self._curve_labels))

    def _values(self, group: int, times: Floats | None) -> dict[str, Any]:
        estimate = self._estimate(group)
        return {"time": estimate.time if times is None else times} | estimate.at(times, self.confidence_level)

    def _columns(self, group: int, times: Floats | None) -> dict[str, Any]:
        """The values, with anything else that the tables show."""
        return self._values(group, times)

    def _map_groups(self, function: Callable[[int], Any], groups: Sequence[int]) -> Iterable[Any]:
        return map(function, groups)

    def _table_at(self, times: Floats | None, groups: Sequence[int] | None = None) -> pd.DataFrame:
        groups = range(len(self.groups)) if groups is None else groups
        with progress("Curves", len(groups)) as advance:
            blocks, found = [], self._map_groups(lambda group: self._columns(group, times), groups)
            for group, columns in zip(groups, found, strict=True):
                blocks.append(([group], self._all_curves, columns))
                advance(1)
        return self._long_table(blocks)

    def _long_table(self, blocks: Iterable[Block]) -> pd.DataFrame:
        parts = []
        for groups, curves, columns in blocks:
            keys = {"group": np.reshape(groups, (-1, 1, 1)), "cause": np.reshape(curves, (-1, 1))}
            shape = len(groups), len(curves), len(columns["time"])
            parts.append({name: np.broadcast_to(values, shape) for name, values in {**keys, **columns}.items()})
        table: dict[str, Any] = {name: np.concatenate([part[name] for part in parts], axis=None) for name in parts[0]}
        labels = {"group": self.groups, "cause": self._curve_labels}
        keys = {name: label_index(labels[name]).take(table[name]) for name in self._KEYS}
        return pd.DataFrame(keys | {name: values for name, values in table.items() if name not in labels}, copy=False)

    def _bands(
        self, groups: Sequence[int], curves: Sequence[int], interval: tuple[float, float], n_resamples: int, rng: Seed
    ) -> dict[tuple[int, int], Band]:
        bands: dict[tuple[int, int], Band] = {}
        for group in groups:
            support = self._support(group)
            found = self._estimate(group).bands(support, interval, self.confidence_level, n_resamples, rng)
            bands |= {(group, curve): found[curve] for curve in curves}
        if doubtful := [self._name(*key) for key, band in bands.items() if not band.reliable]:
            warn(
                f"The band may cover less often than stated for {listing(doubtful)}: it needs {support.fewest} "
                f"failures, and then {FEW_AT_RISK} subjects still at risk within the interval."
            )
        return bands

    def _name(self, group: int, curve: int) -> str:
        return cause_name(self._curve_labels[curve]) + f" in group {self.groups[group]}" * self._is_grouped

    @property
    def _is_grouped(self) -> bool:
        return self.groups != ("all",)

    @property
    def _all_causes(self) -> tuple[Label, ...]:
        """The sample's causes, whose order gives each its colour."""
        return vars(self).get("causes", ())

    def _heads(self, group: int) -> RiskTable | None:
        """The subjects behind a group's curves, for the risk table and the censoring marks."""
        tables = vars(self).get("_tables")
        return tables[group].heads if tables else None

    def _draw(
        self,
        ax: "Axes | None",
        limits: str,
        ylabel: str,
        options: Mapping[str, Any] | None = None,
        *,
        groups: Sequence[int] | None = None,
        curves: Sequence[int] | None = None,
        shaded: Sequence[int] | None = None,
        values: Callable[[int], dict[str, Any]] | None = None,
        captions: Sequence[str] = (),
        notes: Sequence[str] = (),
        draw: Callable[..., "Axes"] = draw_traces,
        **settings: Any,
    ) -> "Axes":
        """Draw some groups' curves, with limits around the ``shaded`` ones. ``values`` stands in for `_values`.

        ``options`` are the user's, and ``settings`` go to `draw_traces`. ``notes`` has one for each of the ``curves``.
        """
        options = check_options(options or {})
        check_choice("limits", limits, ("auto", "pointwise", "band", "both", "none"))
        groups, curves = groups or range(len(self.groups)), curves or self._all_curves
        shaded = shaded or curves
        if limits == "auto":
            limits = "pointwise" if len(groups) * len(curves) <= MOST_CURVES_SHOWN else "none"
        banded = limits in ("band", "both")
        bands = self._bands(groups, shaded, (0.0, np.inf), N_RESAMPLES, DEFAULT_SEED) if banded else {}
        group_labels, group_at = placed_among(self._declared_groups, self.groups)
        curve_labels, curve_at = placed_among(self._all_causes, self._curve_labels)
        traces = []
        for group in groups:
            found, estimate = values(group) if values else self._values(group, None), self._estimate(group)
            time = found["time"]
            span = (estimate.follow_up[0], time[-1]) if values else estimate.follow_up
            for curve in curves:
                shades: list[Any] = []
                if limits in ("pointwise", "both") and curve in shaded:
                    shades.append((time, found["conf_low"][curve], found["conf_high"][curve], span[1]))
                if band := bands.get((group, curve)):
                    shades.append((*(band.columns[name] for name in ("time", "conf_low", "conf_high")), None))
                shade, outline = (*shades, None, None)[:2]
                dotted = found["unrestricted"][curve] if "unrestricted" in found else None
                key = group_at[group], curve_at[curve]
                traces.append(Trace(*key, time, found["estimate"][curve], span, shade, outline, dotted))
        level = f"{100 * self.confidence_level:g}%"
        shading = {
            "pointwise": [f"Shaded: {level} pointwise limits"],
            "band": [f"Shaded: {level} simultaneous band"],
            "both": [f"Shaded: {level} pointwise limits. Thin lines: {level} band"],
        }
        are_causes = set(curve_labels) == set(self._all_causes)
        tables = {group_at[group]: table for group in groups if (table := self._heads(group)) is not None}
        defaults = {
            "shares": estimate.scale.bounds[1] == 1,
            "meaning": "cause" if are_causes else "series",
            "subjects": _subjects(tables, len(curve_labels)) if tables else None,
        }
        if self._group_label:
            settings["group_title"] = self._group_label
        starts = set(map(first_entry, tables.values())) or {self._sampling.start}
        since = describe_time(self._time_name, max(starts)) if len(starts) == 1 else "their group's earliest entry"
        among = f"Among those free of failure at {since}" * (max(starts) > 0)
        return draw(
            ax,
            traces,
            options,
            groups=group_labels if self._is_grouped else None,
            causes=curve_labels,
            xlabel=self._time_name,
            ylabel=ylabel,
            captions=[among, *captions, *shading.get(limits, [])],
            notes={curve_at[curve]: note for curve, note in zip(curves, notes, strict=False)},
            **(defaults | settings),
        )


def placed_among(known: tuple[Label, ...], labels: tuple[Label, ...]) -> tuple[tuple[Label, ...], Sequence[int]]:
    """The known labels with the positions of these among them, or else just these."""
    places = {label: at for at, label in enumerate(known)}
    if all(label in places for label in labels):
        return known, [places[label] for label in labels]
    return labels, range(len(labels))


def shown_at_risk(heads: RiskTable, times: Floats) -> Floats:
    """Nobody is at risk at the very instant of the first entry, but a 0 there would mislead: those who enter count."""
    times = snap_times(heads.time, times if heads.entry_time is None else snap_times(heads.entry_time, times))
    opening = (times == first_entry(heads)) & (heads.entry_time is not None)
    return heads.at_risk_at(np.where(opening, np.nextafter(times, np.inf), times))


def _subjects(tables: Mapping[int, RiskTable], n_curves: int) -> Subjects:
    """Events and censored subjects count up to and including each time. A sole curve has the events of all causes."""

    def count(row: str, group: int, cause: int, times: Floats) -> Floats:
        table = tables[group]
        if row == "at risk":
            return shown_at_risk(table, times)
        events = table.failures[cause] if n_curves > 1 else table.all_failures
        return sums_before(events if row == "events" else table.censored)[steps_until(table.time, times)]

    return Subjects(count, lambda group: tables[group].time[tables[group].censored > 0])


def label_index(labels: Sequence[Label]) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)
