"""Every link in the manual, and every page that the code names, leads somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_links_resolve(page):
    def resolves(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return target.is_file() and (not anchor or anchor in anchors(target))

    assert [link for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)) if not resolves(link)] == []


def test_the_readme_lists_every_page():
    listed = {ROOT / name for name in re.findall(r"\]\((docs/[^)#]+\.md)", prose(PAGES[0]))}
    assert listed == set(PAGES[1:])


def test_the_pages_that_the_code_names_exist():
    sources = (
        path for name in ("denoise_cli", "training", "benchmarks") for path in (ROOT / name).rglob("*.py")
    )
    named = {name for path in sources for name in re.findall(r"docs/[\w/]+\.md", path.read_text())}
    assert named and {ROOT / name for name in named} <= set(PAGES)
