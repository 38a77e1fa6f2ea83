"""Findings as a document: a paper in Word or HTML, or an executed notebook. None holds widgets or rows of data."""

import crstats as cr
from crstats.tables.writers._html import html_page
from crstats.tables.writers._word import docx_bytes
from crwidgets._report.notebook import as_notebook
from crwidgets._report.origins import Reported
from crwidgets._report.paper import as_paper

FORMATS = {"docx": "Word", "html": "Web page (HTML)", "ipynb": "Notebook (ipynb)"}


def report(title: str, findings: Reported, file_format: str) -> bytes:
    if not findings:
        raise cr.InputError("There is nothing to report yet. Open a tab that shows a result, or pin one.")
    if file_format == "ipynb":
        return as_notebook(title, findings).encode()
    paper = as_paper(title, findings)
    return docx_bytes(paper) if file_format == "docx" else html_page(paper).encode()
