"""A table as LaTeX that needs only the package booktabs."""

import re
import unicodedata
from dataclasses import replace

from crstats._errors import listing, warn
from crstats.tables._grid import Cell, Grid, Row
from crstats.tables.writers._fitting import INDENT, PADDING, Part, continued, fit_to_page, line_count

_PAGE_HEIGHT = 500  # points, which with a caption fit the text of the class article
_LEADING = 1.25
_SLACK = 1.08  # small sizes of Computer Modern are drawn wider
_LONG_WORD = re.compile(r"[\w/+]{17}")

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon "
    "varphi chi psi omega"
)
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SIGNS = "geq leq neq pm times cdot approx infty rightarrow leftarrow uparrow downarrow mu dagger ddagger div surd"
_MATHS = {
    **dict(zip("αβγδεζηθικλμνξοπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", f"{_GREEK} {_CAPITALS}".split(), strict=True)),
    **dict(zip("≥≤≠±×·≈∞→←↑↓µ†‡÷√", _SIGNS.split(), strict=True)),
}
_WORDS = {
    **{"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "`": "textasciigrave", "|": "textbar"},
    **{"<": "textless", ">": "textgreater", "–": "textendash", "—": "textemdash", "…": "dots", "§": "S", "£": "pounds"},
    **{"‘": "textquoteleft", "’": "textquoteright", "“": "textquotedblleft", "”": "textquotedblright", "ı": "i"},
    **{"€": "texteuro", "®": "textregistered", "©": "copyright", "™": "texttrademark", "‰": "textperthousand"},
    **dict(zip("ßæÆœŒøØłŁ", ("ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"), strict=True)),
}
_SPELLINGS = {
    **{sign: rf"\ensuremath{{\{name}}}" for sign, name in _MATHS.items()},
    **{sign: rf"\{name}{{}}" for sign, name in _WORDS.items()},
    **{sign: rf"\{sign}" for sign in "%&_#${}"},
    **{sign: rf"\textsuperscript{{{plain}}}" for sign, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
    **{sign: rf"\textsubscript{{{digit}}}" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"−": r"\ensuremath{-}", "°": r"\ensuremath{^\circ}", '"': r"\texttt{\char34}", "ο": "o", "\xa0": "~"},
    **{"[": "{[}", "]": "{]}", "\ufffd": "?"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327", "`'^~=u.\"rHvdc", strict=True)
)


def as_latex(grid: Grid, page: float) -> str:
    """One float, or several with one number where the table is too wide or too long for a page so many points wide."""
    speller = _Speller()
    parts = [each for part in fit_to_page(grid, page, _SLACK) for each in _pages(part, page)]
    floats = [_float(part, speller, is_first=at == 0) for at, part in enumerate(parts)]
    if speller.foreign:
        warn(
            f"pdflatex cannot set {listing(speller.foreign)}, and prints the code of each instead, such as "
            f"[U+{ord(next(iter(speller.foreign))):04X}]. Compile with lualatex or xelatex and a font that has them."
        )
    return "% Needs \\usepackage{booktabs}.\n" + "\n".join(floats)


class _Speller:
    def __init__(self) -> None:
        self.foreign: dict[str, None] = {}

    def __call__(self, text: str) -> str:
        words = re.sub(r"(?<![^\s(])'(?=\S)", "‘", unicodedata.normalize("NFC", text)).split(" ")
        # TeX hyphenates neither codes nor a cell's first word, which would then run into the next column.
        spelled = (("\\-" if _LONG_WORD.search(word) else "").join(map(self._one, word)) for word in words)
        return re.sub(r"([-',])(?=\1)", r"\1{}", " ".join(spelled))

    def _one(self, character: str) -> str:
        if character in _SPELLINGS or character.isascii():
            return _SPELLINGS.get(character, character)
        base, *accents = list(unicodedata.normalize("NFKD", character))
        if base.isascii() and len(accents) < 2 and all(accent in _ACCENTS for accent in accents):
            return rf"\{_ACCENTS[accents[0]]}{{{base}}}" if accents else self._one(base)
        self.foreign[character] = None
        return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\allowbreak\fi{{}}"

    def cell(self, cell: Cell) -> str:
        return self(cell.text) + _mark(cell)


def _mark(cell: Cell) -> str:
    return rf"\textsuperscript{{{cell.mark}}}" * bool(cell.mark)


def _pages(part: Part, page: float) -> list[Part]:
    """A float cannot break, and what does not fit on its page would be lost."""
    grid, ems = part.grid, [(width / part.size - 2 * PADDING) / _SLACK for width in part.widths]
    head = max(line_count(column.head, em) + 1 for column, em in zip(grid.columns, ems, strict=True))
    room = _PAGE_HEIGHT / (_LEADING * part.size) - head - 2 * len(grid.spans()) - 1
    pages: list[list[Row | Cell]] = [[]]
    used = 0
    items: list[Row | Cell] = [*grid.rows, *grid.footnotes]
    for item in items:
        if isinstance(item, Row):
            own = [ems[0] - INDENT * item.indented, *ems[1:]]
            lines = max(line_count(str(cell), em) for cell, em in zip(item.cells, own, strict=True))
        else:
            lines = line_count(item.text, page / part.size / _SLACK)
        if pages[-1] and used + lines > room:
            last = pages[-1][-1]
            heads_it = isinstance(item, Row) and isinstance(last, Row) and item.indented > last.indented
            pages.append([pages[-1].pop()] if heads_it and len(pages[-1]) > 1 else [])
            used = len(pages[-1])
        pages[-1].append(item)
        used += lines
    return [
        part._replace(
            grid=replace(
                continued(grid) if at else grid,
                rows=tuple(item for item in held if isinstance(item, Row)),
                footnotes=tuple(item for item in held if isinstance(item, Cell)),
            )
        )
        for at, held in enumerate(pages)
    ]


def _float(part: Part, spell: _Speller, *, is_first: bool) -> str:
    grid = part.grid
    lines = [
        r"\begin{table}[!htbp]",
        *[r"\addtocounter{table}{-1}"] * (not is_first),
        rf"\caption{{{spell(grid.title)}}}",
        rf"\centering\fontsize{{{part.size}}}{{{_LEADING * part.size:g}}}\selectfont\smallskip",
        *(_tabular(part, spell) if grid.rows else []),
        r"\par\smallskip\raggedright",
        *(rf"{_mark(note)}{'~' * bool(note.mark)}{spell(note.text)}\par" for note in grid.footnotes),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _tabular(part: Part, spell: _Speller) -> list[str]:
    grid, padding = part.grid, PADDING * part.size

    def inner(start: int, size: int = 1) -> str:
        return f"{sum(part.widths[start : start + size]) - 2 * padding - 0.05:.2f}pt"

    def head(lines: list[str], start: int, size: int = 1) -> str:
        text = r"\par ".join([rf"\strut\textbf{{{spell(lines[0])}}}", *map(spell, lines[1:])])
        align = r"\centering" if start else r"\raggedright"
        return rf"\multicolumn{{{size}}}{{c}}{{\parbox[b]{{{inner(start, size)}}}{{{align}{text}\strut}}}}"

    def row(cells: list[str]) -> str:
        return " & ".join(cells) + r" \tabularnewline"

    lines = [
        rf"\setlength{{\tabcolsep}}{{{padding:g}pt}}",
        rf"\begin{{tabular}}{{{''.join(f'p{{{inner(at)}}}' for at in range(len(grid.columns)))}}}",
        r"\toprule",
    ]
    for tier in grid.spans():
        lines.append(row([head([text], start, size) for text, start, size in tier]))
        lines += [rf"\cmidrule(lr){{{start + 1}-{start + size}}}" for text, start, size in tier if text]
    lines += [row([head(column.lines, at) for at, column in enumerate(grid.columns)]), r"\midrule"]
    for each in grid.rows:
        label = r"\raggedright" + rf"\leftskip={INDENT:g}em\relax" * each.indented + f" {spell.cell(each.cells[0])}"
        lines.append(row([label, *(rf"\centering {spell.cell(cell)}" if str(cell) else "" for cell in each.cells[1:])]))
    return [*lines, r"\bottomrule", r"\end{tabular}"]
