import difflib
import inspect
import re

import pytest
from numpy import isclose

from validation import examples
from validation.examples import EXAMPLE, PAGES
from validation.pages import DOCS
from validation.site import reference

PUBLIC = {f"{module.__name__}.{name}": value for module, name, value in reference.public_names()}
WITHOUT_A_FORMULA = {"list_tables", "read_table", "report_progress", "write_report", "timepoints"}


def pages_with(text):
    return [pytest.param(page, id=str(page.relative_to(DOCS.parent))) for page in PAGES if text in read(page)]


def read(page):
    return page.read_text("utf-8")


@pytest.mark.parametrize("page", pages_with("```python"))
def test_examples_run_and_show_what_is_stored(page):
    shown = examples.run(page)
    changes = list(difflib.unified_diff(read(page).splitlines(), shown.text.splitlines(), n=0, lineterm=""))
    changes += [path.name for path, drawn in shown.figures.items() if not examples.is_current(path, *drawn)]
    assert not changes, "\n".join(["Out of date: run `make examples`, and check the sentences.", *changes])


def test_a_changed_number_curve_or_option_is_noticed(tmp_path):
    def page_of(value, height, title):
        code = f"import matplotlib.pyplot as plt\nplt.plot([0, {height}])\nplt.title({title!r})\nprint({value})\n"
        page.write_text(f"```python\n{code}```\n\n<!-- output -->\n![A line](line.png)\n<!-- /output -->", "utf-8")
        return examples.run(page)

    page, picture = tmp_path / "page.md", (tmp_path / "line.png").resolve()
    first = page_of("6 * 7", 1, "A")
    assert "```output\n42\n```" in first.text
    figure, code = first.figures[picture]
    assert not examples.is_current(picture, figure, code)
    examples.save(picture, figure, code)
    assert examples.is_current(picture, *page_of("6 * 7", 1, "A").figures[picture])
    assert not examples.is_current(picture, page_of("6 * 7", 1.01, "A").figures[picture][0], code)
    assert not examples.is_current(picture, *page_of("6 * 7", 1, "B").figures[picture])


@pytest.mark.parametrize("page", sorted((DOCS / "guide").glob("[a-z]*.md")), ids=lambda page: page.stem)
def test_a_lesson_has_a_figure_and_quotes_only_decimals_that_it_shows(page):
    blocks = "".join(example[0] for example in EXAMPLE.finditer(read(page)))
    assert "![" in blocks
    shown = [float(number) for number in re.findall(r"\d+\.\d+", blocks)]
    for quoted in re.findall(r"\d+\.\d+", re.sub(r"`.*?`|below 0\.1 ", "", EXAMPLE.sub("", read(page)))):
        half_digit = 0.5001 / 10 ** len(quoted.partition(".")[2])
        assert isclose([*shown, *(100 * x for x in shown)], float(quoted), rtol=0, atol=half_digit).any(), quoted


def test_every_stored_picture_is_shown():
    shown = {name for page in PAGES for name in re.findall(r"images/([^)]*)\)", read(page))}
    assert shown == {path.name for path in (DOCS / "images").iterdir()}


@pytest.mark.parametrize("page", pages_with("]("))
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", read(page), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_reference_has_a_page_for_every_public_name():
    texts, topics = reference.pages()
    menus = "".join(texts[topic] for topic in topics)
    found = {
        ".".join(match.groups())
        for file, text in texts.items()
        if f"   {file}\n" in menus and (match := re.search(r"currentmodule:: (\S+).*auto\w+:: (\w+)", text, re.S))
    }
    expected = {f"{module.__name__}.{name}" for module in reference.MODULES for name in module.__all__}
    assert found == expected - {"crstats.cmprsk", "crstats.datasets", "crstats.simulate"}
    assert len({file.lower() for file in texts}) == len(texts)
    assert all(value.__doc__ for value in PUBLIC.values())


def test_every_statistical_function_gives_its_formula_and_its_neighbours():
    lacking = [
        name
        for name, value in PUBLIC.items()
        if inspect.isfunction(value)
        and not name.startswith(("crwidgets.", "crstats.datasets."))
        and value.__name__ not in WITHOUT_A_FORMULA
        and not re.search(r"\nSee Also\n-+\n.*\nNotes\n-+\n.*::\n\n    \S", inspect.getdoc(value), re.S)
    ]
    assert not lacking
