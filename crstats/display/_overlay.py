"""Several plots of curves on the same axes: each keeps its keys and notes, under a name that tells it from the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from crstats.display._area import Place
from crstats.display._palette import Style
from crstats.display._panel import Contents
from crstats.display._wording import joined


@dataclass(frozen=True)
class Layer:
    """What one plot would say alone."""

    label: str  # the user's name for it
    quantity: str  # the y label without its cause
    topics: tuple[str, ...]  # each panel's heading, or else the cause in the y label
    notes: tuple[str, ...]  # of each panel
    captions: tuple[str, ...]
    keys: tuple[tuple[Any, str], ...]  # a sole curve has one without text
    legend_title: str
    chosen_title: str | None  # the user's title of the legend
    styles: tuple[Style, ...]


def layers_on(ax: Any) -> tuple[Layer, ...]:
    """The plots whose curves are on these axes already."""
    place = ax.get_axes_locator()
    return place.layers if isinstance(place, Place) and ax.lines else ()


def combine(contents: Contents, layers: Sequence[Layer]) -> None:
    """Let the contents of the last layer speak for all."""
    contents.layers = tuple(layers)
    if len(layers) == 1 and not layers[0].label:
        return
    names = _names(layers)

    def whose(text: str, name: str) -> str:
        return f"{text.removesuffix('.')} ({name})" if name and len(layers) > 1 else text

    named = list(zip(layers, names, strict=True))
    contents.keys = [(handle, _key(name, text)) for layer, name in named for handle, text in layer.keys]
    contents.legend_title *= not _differ(layers, "legend_title")
    captions = (
        text if all(text in other.captions for other in layers) else whose(text, name)
        for layer, name in named
        for text in layer.captions
    )
    contents.captions = list(dict.fromkeys(captions))
    for at, panel in enumerate(contents.panels):
        present = [(layer, name) for layer, name in named if at < len(layer.topics)]
        panel.note = "\n".join(whose(line, name) for layer, name in present for line in layer.notes[at].splitlines())
        panel.counts = {whose(heading, names[-1]): rows for heading, rows in panel.counts.items()}
        if _differ(layers, "topics") or _differ(layers, "quantity"):
            topics = dict.fromkeys(layer.topics[at] for layer, _ in present)
            panel.heading = joined(topics) if all(topics) and (len(contents.panels) > 1 or len(topics) == 1) else ""
            panel.ylabel = "Estimate" if _differ(layers, "quantity") else layers[0].quantity


def _differ(layers: Sequence[Layer], field: str) -> bool:
    return len({getattr(layer, field) for layer in layers}) > 1


def _key(name: str, text: str) -> str:
    return ": ".join(filter(None, (name, text)))


def _names(layers: Sequence[Layer]) -> list[str]:
    """The user's label with whatever the layers differ in, and a number where that leaves a key or a note unclear."""
    names = []
    for layer in layers:
        parts = {"quantity": layer.quantity, "topics": " | ".join(layer.topics), "legend_title": layer.legend_title}
        own = [layer.label, *(text for field, text in parts.items() if _differ(layers, field))]
        names.append(", ".join(filter(None, own)))
    keys = [{_key(name, text) for _, text in layer.keys} for layer, name in zip(layers, names, strict=True)]
    numbered = []
    for at, (layer, name) in enumerate(zip(layers, names, strict=True)):
        taken = {""}.union(*keys[:at], *keys[at + 1 :])
        unclear = keys[at] & taken or (any(layer.notes) and (not name or names.count(name) > 1))
        numbered.append(", ".join(filter(None, (f"Plot {at + 1}", name))) if unclear else name)
    return numbered
