"""Controls that are asked for anew after every change, and so always show the settings.

A tab describes its controls from top to bottom. The form keeps one widget per key and only updates it.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import ipywidgets as widgets

import crstats as cr
from crwidgets import _html
from crwidgets._columns import round_to_step, slider_step
from crwidgets._settings.values import Interval

Changes: TypeAlias = dict[str, Any]
Store: TypeAlias = Callable[[Any], Changes]
Options: TypeAlias = (
    Mapping[Any, str] | Iterable[Any]
)  # each value with its wording, or values that speak for themselves

_FROM_SETTINGS: Any = object()
_MOST_WITHOUT_SEARCH = 30
_MOST_TICKS_NAMED = 15
_LARGEST = 2**53  # beyond this a float no longer holds every whole number


def fold(title: str, content: widgets.Widget) -> widgets.Accordion:
    accordion = widgets.Accordion([content], selected_index=None)
    accordion.set_title(0, title)
    return accordion.add_class("crw-fold")


def show(widget: widgets.DOMWidget, visible: bool) -> None:
    widget.layout.display = None if visible else "none"


def close_all(widget: widgets.Widget) -> None:
    for part in (*getattr(widget, "children", ()), getattr(widget, "layout", None), getattr(widget, "style", None)):
        if isinstance(part, widgets.Widget):
            close_all(part)
    widget.close()


def parse_numbers(text: str, label: str, *, whole: bool = False) -> tuple[float, ...]:
    """Numbers separated by spaces, or by commas with spaces. "1,5" could be one number or two, and is refused."""
    try:
        numbers = [float(word) for word in re.split(r"[,;]\s+|[;\s]+", text.strip(" ,;")) if word]
    except ValueError:
        numbers = [math.nan]
    if not all(abs(number) < _LARGEST and (number.is_integer() or not whole) for number in numbers):
        raise cr.InputError(
            f"Cannot read {text!r} in “{label}”. Write {'whole numbers' if whole else 'decimals with a point'}, "
            "with no commas inside a number and a space between numbers."
        )
    return tuple(int(number) if number.is_integer() else number for number in numbers)


class Form:
    """Each control takes the name of a field. For any other key, it takes its `value` and how to `store` a new one."""

    def __init__(self, on_change: Callable[[Callable[[], Changes | None]], None]) -> None:
        self.widget = widgets.VBox().add_class("crw-form")
        self.controls: dict[str, Any] = {}
        self._on_change = on_change
        self._handlers: dict[str, Callable[[Any], Changes | None]] = {}
        self._searches: dict[str, Callable[[], None]] = {}
        self._settings: Any = None
        self._open: list[list[widgets.Widget]] = []  # the containers being filled; empty between updates

    @contextmanager
    def updating(self, settings: Any) -> Iterator[None]:
        self._settings, self._handlers = settings, {}
        with self._filling(self.widget):
            yield

    @contextmanager
    def folded(self, title: str, *, lazy: bool = False) -> Iterator[bool]:
        """Yields whether to describe its controls. Those of a `lazy` fold are not made until it has been opened."""

        def make() -> widgets.Accordion:
            accordion = fold(title, widgets.VBox())
            if lazy:
                accordion.observe(lambda _: accordion.children[0].children or self._on_change(dict), "selected_index")
            return accordion

        accordion = self._place(f"fold {title}", make)
        with self._filling(accordion.children[0]):
            yield not lazy or accordion.selected_index is not None or bool(accordion.children[0].children)

    @contextmanager
    def row(self, key: str, style: str = "crw-row") -> Iterator[None]:
        with self._filling(self._place(f"{style} {key}", lambda: widgets.Box().add_class(style))):
            yield

    def html(self, key: str, content: str) -> None:
        self._place(key, widgets.HTML).value = content

    def embed(self, key: str, widget: widgets.Widget) -> None:
        self._place(key, lambda: widget)

    def image(self, key: str, png: bytes, style: str) -> None:
        self._place(key, lambda: widgets.Image(format="png").add_class(style)).value = png

    def hint(self, key: str, text: str) -> None:
        self.html(f"hint {key}", _html.tag("p", text, "crw-help"))

    def button(self, key: str, label: str, action: Callable[[], Changes | None], *, primary: bool = False) -> None:
        def make() -> widgets.Button:
            button = widgets.Button()
            button.on_click(lambda _: self._handle(key, None))
            return button

        button = self._place(key, make)
        button.description, button.button_style = label, "primary" if primary else ""
        self._handlers[key] = lambda _: action()

    def upload(self, key: str, label: str, receive: Callable[[str, bytes], Changes | None]) -> None:
        def take(value: Any) -> Changes | None:
            # ipywidgets 7 gives a dict by file name, and 8 a tuple of files.
            name, file = next(iter(value.items())) if isinstance(value, dict) else (value[0]["name"], value[0])
            content = bytes(file["content"])
            # Only closing the widget clears the bytes in both versions, so that no saved notebook can hold them.
            close_all(self.controls.pop(key))
            return receive(name, content)

        self._control(key, lambda: widgets.FileUpload(description=label), take)

    def choose(
        self,
        key: str,
        label: str,
        options: Options,
        *,
        radio: bool = False,
        value: Any = _FROM_SETTINGS,
        store: Store | None = None,
    ) -> None:
        value = self._value(key, value)
        values, wordings = _listed(options, [value])
        kind = widgets.RadioButtons if radio else widgets.Dropdown

        def offer(found: Sequence[int]) -> None:
            control = self._control(key, kind, lambda at: self._store(key, store, values[at]), label)
            _set_options(control, {at: wordings[at] for at in (*found, values.index(value))})
            control.value = values.index(value)

        if len(values) > _MOST_WITHOUT_SEARCH:
            self._searchable(key, wordings, offer)
        else:
            offer(range(len(values)))

    def several(
        self, key: str, label: str, options: Options, *, value: Any = _FROM_SETTINGS, store: Store | None = None
    ) -> None:
        chosen = self._value(key, value)
        values, wordings = _listed(options, chosen)

        def toggle(toggled: Any) -> Store:
            def keep(ticked: bool) -> Changes:
                kept = tuple(each for each in values if (ticked if each == toggled else each in chosen))
                return self._store(key, store, kept)

            return keep

        def offer(found: Sequence[int]) -> None:
            ticked = [at for at, each in enumerate(values) if each in chosen]
            shown = dict.fromkeys([*found[:_MOST_WITHOUT_SEARCH], *ticked])
            with self.row(key, "crw-ticks"):
                for at in shown:
                    self.tick(f"{key} {at}", wordings[at], value=values[at] in chosen, store=toggle(values[at]))
            if hidden := len(found - shown.keys()):
                self.hint(f"{key} more", f"And {hidden} more. Type part of a name to find them.")
            if ticked and len(values) > _MOST_WITHOUT_SEARCH:  # the list scrolls, and may hide them
                names, rest = [wordings[at] for at in ticked[:_MOST_TICKS_NAMED]], len(ticked) - _MOST_TICKS_NAMED
                self.hint(f"{key} ticked", f"Ticked: {', '.join(names)}" + f" and {rest} more" * (rest > 0))

        self.html(f"{key} label", _html.tag("p", label, "crw-label"))
        if len(values) > _MOST_WITHOUT_SEARCH:
            self._searchable(key, wordings, offer)
        else:
            offer(range(len(values)))

    def tick(self, key: str, label: str, *, value: Any = _FROM_SETTINGS, store: Store | None = None) -> None:
        control = self._control(
            key, lambda: widgets.Checkbox(indent=False), lambda ticked: self._store(key, store, ticked), label
        )
        control.value = self._value(key, value)

    def text(
        self, key: str, label: str, *, empty: str = "", value: Any = _FROM_SETTINGS, store: Store | None = None
    ) -> None:
        control = self._control(
            key, lambda: widgets.Text(continuous_update=False), lambda text: self._store(key, store, text), label
        )
        control.value, control.placeholder = self._value(key, value), empty

    def numbers(
        self,
        key: str,
        label: str,
        *,
        empty: str = "",
        whole: bool = False,
        value: Any = _FROM_SETTINGS,
        store: Store | None = None,
    ) -> None:
        self.text(
            key,
            label,
            empty=empty,
            value=", ".join(map(str, self._value(key, value))),
            store=lambda text: self._store(key, store, parse_numbers(text, label, whole=whole)),
        )

    def number(
        self,
        key: str,
        label: str,
        *,
        empty: str = "",
        whole: bool = False,
        value: Any = _FROM_SETTINGS,
        store: Store | None = None,
    ) -> None:
        """One number. It may be left out only if `empty` says what that means."""

        def keep(numbers: tuple[float, ...]) -> Changes:
            if len(numbers) > 1 or not (numbers or empty):
                raise cr.InputError(f"“{label}” takes one number.")
            return self._store(key, store, numbers[0] if numbers else None)

        value = self._value(key, value)
        self.numbers(key, label, empty=empty, whole=whole, value=() if value is None else (value,), store=keep)

    def slider(self, key: str, label: str, extent: tuple[float, float], *, value: float, store: Store) -> None:
        """A slider for exploring, beside a box for any exact value."""
        step = slider_step(extent[1] - extent[0])
        with self.row(key, "crw-slider"):
            control = self._control(
                f"{key} slider",
                lambda: widgets.FloatSlider(readout=False, continuous_update=False),
                lambda moved: store(round_to_step(moved, step)),
                label,
            )
            _set_range(control, *extent, step)
            control.value = value
            self.number(key, "Value", value=value, store=store)

    def interval(self, key: str, label: str, last_time: float) -> None:
        start, stop = self._value(key, _FROM_SETTINGS)
        step = slider_step(last_time)

        def moved(ends: Sequence[float]) -> Changes:
            # The handle that did not move keeps its exact value, and the far right means no end at all.
            new = [round_to_step(end, step) for end in ends]
            interval: Interval = (
                start if abs(ends[0] - shown[0]) < step / 2 else new[0],
                stop if abs(ends[1] - shown[1]) < step / 2 else None if new[1] > last_time else new[1],
            )
            return {key: interval}

        control = self._control(
            key, lambda: widgets.FloatRangeSlider(readout=False, continuous_update=False), moved, label
        )
        _set_range(control, 0, last_time + step, step)
        shown = control.value = tuple(
            sorted(min(max(end, 0), control.max) for end in (start, math.inf if stop is None else stop))
        )
        with self.row(key):
            self.number(f"{key} start", "From", value=start, store=lambda new: {key: (new, stop)})
            self.number(
                f"{key} stop", "To just before", empty="the end", value=stop, store=lambda new: {key: (start, new)}
            )

    def _searchable(self, key: str, wordings: list[str], offer: Callable[[Sequence[int]], None]) -> None:
        """A box that narrows a long list as the user types. It changes no setting, so only the list is redone."""

        def make() -> widgets.Text:
            search = widgets.Text().add_class("crw-search")
            search.observe(lambda _: self._searches[key](), "value")
            return search

        def narrow() -> None:
            with self._filling(box):
                search = self._place(f"{key} search", make)
                search.placeholder = f"Search {len(wordings)} names"
                words = search.value.casefold().split()
                found = [at for at, each in enumerate(wordings) if all(word in each.casefold() for word in words)]
                # Else "age" could not be reached behind forty dosages, whatever is typed.
                offer(sorted(found, key=lambda at: wordings[at].casefold().split() != words))
                if not found:
                    self.hint(f"{key} none", "No other name has these letters.")

        box = self._place(f"{key} searchable", lambda: widgets.VBox().add_class("crw-searchable"))
        self._searches[key] = narrow
        narrow()

    @contextmanager
    def _filling(self, box: widgets.Box) -> Iterator[None]:
        self._open.append([])
        try:
            yield
        finally:
            box.children = self._open[-1]
            self._open.pop()

    def _place(self, key: str, make: Callable[[], widgets.Widget]) -> Any:
        if key not in self.controls:
            self.controls[key] = make()
        self._open[-1].append(self.controls[key])
        return self.controls[key]

    def _control(
        self, key: str, kind: Callable[[], widgets.Widget], handler: Callable[[Any], Changes | None], label: str = ""
    ) -> Any:
        def make() -> widgets.Widget:
            control = kind().add_class("crw-control")
            control.observe(lambda change: self._handle(key, change["new"]), "value")
            if control.has_trait("description_allow_html"):
                control.description_allow_html = True
            elif control.has_trait("description_tooltip"):  # ipywidgets 7 would show the markup as a tip
                control.description_tooltip = ""
            return control

        control = self._place(key, make)
        self._handlers[key] = handler
        if label:
            control.description = _html.tag("span", label)
        return control

    def _handle(self, key: str, value: Any) -> None:
        if not self._open and key in self._handlers:
            handler = self._handlers[key]
            self._on_change(lambda: handler(value))

    def _value(self, key: str, value: Any) -> Any:
        return getattr(self._settings, key) if value is _FROM_SETTINGS else value

    @staticmethod
    def _store(key: str, store: Store | None, value: Any) -> Changes:
        return {key: value} if store is None else store(value)


def _listed(options: Options, chosen: Iterable[Any]) -> tuple[list[Any], list[str]]:
    """Values and their distinct wordings. A choice that is not on offer stays in sight, so that it can be undone."""
    worded = dict(options) if isinstance(options, Mapping) else {value: str(value) for value in options}
    for value in chosen:
        worded.setdefault(value, "Choose…" if value is None else str(value))
    wordings: dict[str, None] = {}
    for wording in worded.values():
        while wording in wordings:
            wording += "\u200b"
        wordings[wording] = None
    return list(worded), list(wordings)


def _set_options(control: Any, wordings: dict[int, str]) -> None:
    options = tuple((wording, at) for at, wording in wordings.items())
    if control.options != options:
        control.options = options


def _set_range(slider: Any, low: float, high: float, step: float) -> None:
    low = round_to_step(math.floor(low / step) * step, step)
    high = round_to_step(max(math.ceil(high / step) * step, low + step), step)
    if (slider.min, slider.max, slider.step) != (low, high, step):
        slider.min = min(low, slider.min)  # never past the maximum, even for a moment
        slider.max, slider.min, slider.step = high, low, step
