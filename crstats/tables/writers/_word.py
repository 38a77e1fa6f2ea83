"""Tables and reports as Word files, with real tables that can be edited."""

import io
import re
from datetime import UTC, datetime
from typing import Any

from crstats.tables._grid import Cell, Document, Grid, Paragraph, Picture, Program
from crstats.tables.writers._fitting import INDENT, PADDING, Part, fit_to_page, fits_unbroken, narrow_columns

# In points. The page is A4.
_SHORT, _LONG, _MARGIN = 595.3, 841.9, 56.7
_TALLEST_PICTURE = 560
_HEAVY, _LIGHT = 8, 4  # rules, in eighths of a point
_FONT = "Times New Roman"
_SLACK = 1.3  # a machine without that font may take DejaVu Serif
_BEFORE_INTERVAL = re.compile(r" (?=\([^()]+(–| to )[^()]+\)$)")
_MOST_KEPT = 14  # rows on one page
# Each style's name in Word, size, weight, and space before and after.
_STYLES = {
    "body": ("Normal", 11, False, 0, 6),
    "title": ("Title", 18, True, 0, 12),
    "heading": ("Heading 1", 13, True, 14, 6),
    "subheading": ("Heading 2", 11, True, 12, 4),
    "code": ("Source Code", 8, False, 0, 0),
    "caption": ("Caption", 10, True, 14, 4),
    "cell": ("Table Text", 10, False, 1.5, 1.5),
    "note": ("Table Note", 8.5, False, 2, 0),
    "reference": ("Bibliography", 10, False, 0, 4),
}


def docx_bytes(document: Document) -> bytes:
    writer = _Writer(document.title)
    for at, block in enumerate(document.blocks):
        if isinstance(block, Paragraph):
            # A heading goes on the page of what it heads, and a note on that of what it follows.
            following = document.blocks[at + 1 : at + 2]
            if block.style != "note":
                writer.turn(block.style in ("title", "heading") and any(map(_is_wide, following)))
            writer.paragraph(block)
        elif isinstance(block, Program):
            for line in block.lines:
                writer.paragraph(Paragraph(line, style="code"))
        elif isinstance(block, Picture):
            writer.turn(False)
            writer.picture(block)
        else:
            writer.turn(wide := _is_wide(block))
            for part in fit_to_page(block, (_LONG if wide else _SHORT) - 2 * _MARGIN, _SLACK):
                writer.table(part)
    file = io.BytesIO()
    writer.file.save(file)
    return file.getvalue()


def _is_wide(block: object) -> bool:
    return isinstance(block, Grid) and not fits_unbroken(block, _SHORT - 2 * _MARGIN)


def _points(length: float) -> Any:
    from docx.shared import Pt

    return Pt(length)


def _child(parent: Any, tag: str, **attributes: object) -> Any:
    from docx.oxml import OxmlElement
    from docx.oxml.ns import qn

    parent.append(element := OxmlElement(f"w:{tag}", {qn(f"w:{key}"): str(each) for key, each in attributes.items()}))
    return element


class _Writer:
    def __init__(self, title: str) -> None:
        import docx
        from docx.enum.style import WD_STYLE_TYPE

        self.file: Any = docx.Document()
        self.landscape: bool | None = None
        about, styles = self.file.core_properties, self.file.styles
        about.title, about.author, about.comments = title[:255], "", ""
        about.created = about.modified = datetime.now(UTC)
        self.styles = {}
        for role, (name, size, bold, before, after) in _STYLES.items():
            style = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
            for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr"):  # the template's blue type and rules
                inherited.getparent().remove(inherited)
            style.font.name, style.font.size, style.font.bold = _FONT, _points(size), bold
            spacing = style.paragraph_format
            spacing.space_before, spacing.space_after = _points(before), _points(after)
            spacing.line_spacing = 1.15 if role == "body" else 1.0
            self.styles[role] = style
        self.styles["code"].font.name = "Courier New"
        hanging = self.styles["reference"].paragraph_format
        hanging.left_indent, hanging.first_line_indent = _points(18), _points(-18)

    def turn(self, landscape: bool) -> None:
        """Go on with pages that lie this way."""
        from docx.enum.section import WD_ORIENT

        if landscape == self.landscape:
            return
        section = self.file.sections[0] if self.landscape is None else self.file.add_section()
        self.landscape = landscape
        section.orientation = WD_ORIENT.LANDSCAPE if landscape else WD_ORIENT.PORTRAIT
        section.page_width, section.page_height = map(_points, (_LONG, _SHORT) if landscape else (_SHORT, _LONG))
        section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = _points(_MARGIN)

    def paragraph(self, block: Paragraph) -> Any:
        paragraph = self.file.add_paragraph(style=self.styles[block.style])
        if block.lead:
            paragraph.add_run(f"{block.lead} ").bold = True
        paragraph.add_run(block.text)
        return paragraph

    def picture(self, block: Picture) -> None:
        width, height = (72 * inches for inches in block.size)
        shrink = min(1, (_SHORT - 2 * _MARGIN) / width, _TALLEST_PICTURE / height)
        paragraph = self.file.add_paragraph()
        paragraph.paragraph_format.keep_with_next, paragraph.paragraph_format.space_before = True, _points(14)
        shape = paragraph.add_run().add_picture(io.BytesIO(block.png), width=_points(width * shrink))
        shape._inline.docPr.set("descr", block.caption)
        self.paragraph(Paragraph(block.caption, style="caption")).paragraph_format.space_before = _points(0)

    def table(self, part: Part) -> None:
        grid, tiers = part.grid, part.grid.spans()
        self.paragraph(Paragraph(grid.title, style="caption")).paragraph_format.keep_with_next = True
        table, narrow = self._empty_table(part), narrow_columns(part, _SLACK)
        for tier in tiers:
            cells = self._row(table, repeated=True)
            for text, start, size in tier:
                cell = cells[start].merge(cells[start + size - 1]) if size > 1 else cells[start]
                self._head(cell, [text], part.size, centred=True, ruled=bool(text), inset=True)
        for at, (cell, column) in enumerate(zip(self._row(table, repeated=True), grid.columns, strict=True)):
            self._head(cell, column.lines, part.size, centred=at > 0, ruled=True, inset=False)
        for position, row in enumerate(grid.rows):
            # A short table stays on one page, a variable with its first level, and the last row with the footnotes.
            leads = all(after.indented > row.indented for after in grid.rows[position + 1 : position + 2])
            kept = leads or len(grid.rows) <= _MOST_KEPT
            for at, (cell, content) in enumerate(zip(self._row(table, repeated=False), row.cells, strict=True)):
                paragraph = self._fill(cell, content, part.size, centred=at > 0, kept=kept, narrow=narrow[at])
                if row.indented and not at:
                    paragraph.paragraph_format.left_indent = _points(INDENT * part.size)
        for note in grid.footnotes:
            paragraph = self.file.add_paragraph(style=self.styles["note"])
            if note.mark:
                paragraph.add_run(f"{note.mark} ").font.superscript = True
            paragraph.add_run(note.text)

    def _empty_table(self, part: Part) -> Any:
        table = self.file.add_table(0, len(part.widths))
        table.autofit = False
        for column, width in zip(table.columns, part.widths, strict=True):
            column.width = _points(width)
        # Word insists on this order of the properties.
        properties = table._tbl.tblPr
        properties.clear()
        _child(properties, "tblW", w=round(20 * sum(part.widths)), type="dxa")
        rules = _child(properties, "tblBorders")
        for edge in ("top", "bottom"):
            _child(rules, edge, val="single", sz=_HEAVY, space=0, color="auto")
        _child(properties, "tblLayout", type="fixed")
        margins = _child(properties, "tblCellMar")
        for edge in ("left", "right"):
            _child(margins, edge, w=round(20 * PADDING * part.size), type="dxa")
        return table

    def _row(self, table: Any, *, repeated: bool) -> Any:
        row = table.add_row()
        for flag in ("cantSplit", "tblHeader")[: 1 + repeated]:
            _child(row._tr.get_or_add_trPr(), flag)
        return row.cells

    def _head(self, cell: Any, lines: list[str], size: int, *, centred: bool, ruled: bool, inset: bool) -> None:
        """An inset rule is the paragraph's, so that those of two spanning heads do not touch."""
        paragraph = cell.paragraphs[0]
        if ruled:
            holder = paragraph._p.get_or_add_pPr() if inset else cell._tc.get_or_add_tcPr()
            rules = _child(holder, "pBdr" if inset else "tcBorders")
            _child(rules, "bottom", val="single", sz=_LIGHT, space=int(inset), color="auto")
        _child(cell._tc.get_or_add_tcPr(), "vAlign", val="bottom")
        self._fill(cell, Cell(lines[0]), size, centred=centred, kept=True).runs[0].bold = True
        for line in lines[1:]:
            paragraph.add_run(f"\n{line}").font.size = _points(size)

    def _fill(self, cell: Any, content: Cell, size: int, *, centred: bool, kept: bool, narrow: bool = False) -> Any:
        from docx.enum.text import WD_ALIGN_PARAGRAPH

        paragraph = cell.paragraphs[0]
        paragraph._p.style = self.styles["cell"].style_id  # the public setter searches all styles for each cell
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if centred else WD_ALIGN_PARAGRAPH.LEFT
        paragraph.paragraph_format.keep_with_next = kept
        # The paragraph's own mark sets the height of an empty cell.
        _child(_child(paragraph._p.pPr, "rPr"), "sz", val=2 * size)
        # Word would fill the line, and break an interval at its dash.
        paragraph.add_run(_BEFORE_INTERVAL.sub("\n", content.text) if narrow else content.text).font.size = _points(
            size
        )
        if content.mark:
            font = paragraph.add_run(content.mark).font
            font.size, font.superscript = _points(size), True
        return paragraph
