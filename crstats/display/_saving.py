"""A figure as the contents of a file."""

import io
from collections.abc import Callable
from typing import Any

from crstats._arguments import check_count
from crstats._errors import InputError, listing, suggestion
from crstats._types import Axes
from crstats.display._figure import WITHOUT_PYPLOT
from crstats.display._palette import mix

PRINT_DPI = 300
FORMATS = {"png": "png", "tiff": "tiff", "tif": "tiff", "pdf": "pdf", "svg": "svg", "eps": "eps"}
# Journals want text that they can edit, in fonts that are embedded whole.
_SETTINGS: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42, "savefig.bbox": "standard"}
_DPI = (30, 2400)
_MOST_PIXELS = 150_000_000


def figure_bytes(plot: Callable[[], "Axes"], suffix: str, dpi: int = PRINT_DPI) -> bytes:
    """The file of what ``plot`` draws when it is given no axes. Pyplot takes no part."""
    from matplotlib import rc_context

    if suffix not in FORMATS:
        raise InputError(f"A figure's file name must end in one of {listing(FORMATS)}.{suggestion(suffix, FORMATS)}")
    kind, dpi = FORMATS[suffix], check_count("dpi", dpi, *_DPI)
    token = WITHOUT_PYPLOT.set(True)
    try:
        figure: Any = plot().figure
    finally:
        WITHOUT_PYPLOT.reset(token)
    if kind in ("png", "tiff"):
        pixels = (figure.get_size_inches() * dpi).round()
        if pixels.prod() > _MOST_PIXELS:
            raise InputError(
                f"At dpi={dpi} the figure has {pixels[0]:,.0f} × {pixels[1]:,.0f} pixels, which is too many. "
                "Lower dpi or size, or save a PDF."
            )
        figure.set_size_inches((pixels + 1e-6) / dpi)  # Matplotlib would round down
    buffer = io.BytesIO()
    with rc_context(_SETTINGS):
        if kind == "eps":
            _without_transparency(figure)
        figure.savefig(buffer, format="png" if kind == "tiff" else kind, dpi=dpi)
    return _as_tiff(buffer, dpi) if kind == "tiff" else buffer.getvalue()


def _as_tiff(png: io.BytesIO, dpi: int) -> bytes:
    """Compressed without loss, and without the alpha channel that journals refuse."""
    from PIL import Image

    tiff = io.BytesIO()
    with Image.open(png) as picture:
        flat = Image.new("RGB", picture.size, "white")
        flat.paste(picture, mask=picture)
    flat.save(tiff, format="tiff", compression="tiff_lzw", dpi=(dpi, dpi))
    return tiff.getvalue()


def _without_transparency(figure: Any) -> None:
    """PostScript has none, so shaded limits would hide each other. What shines through becomes an image."""
    for host in figure.axes:
        for ax in (host, *host.child_axes):
            faded = [each for each in (*ax.collections, *ax.patches, *ax.lines) if _is_faded(each)]
            if faded:
                for artist in faded:
                    artist.set_zorder(artist.get_zorder() - 1000)
                ax.set_rasterization_zorder(-500)
        legend = host.get_legend()
        for handle in filter(_is_faded, legend.legend_handles if legend else ()):
            _blend(handle, host.get_facecolor())


def _is_faded(artist: Any) -> bool:
    return artist is not None and artist.get_alpha() not in (None, 1)


def _blend(handle: Any, paper: Any) -> None:
    from matplotlib.colors import to_rgba_array

    colour = to_rgba_array(handle.get_color() if hasattr(handle, "get_color") else handle.get_facecolor())[0]
    handle.set(color=mix(colour, paper, handle.get_alpha()), alpha=None)
