"""What the manual points at is there."""

import re
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")])


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_and_their_anchors_resolve(page):
    links = re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not resolves(page, link)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_it_names_exist(page):
    paths = re.findall(r"[` ](\w+/[\w/]+\.py)\b", prose(page))
    assert [path for path in paths if not any((CHECKOUT / top / path).exists() for top in ("", "firmware_py"))] == []


def test_each_protection_is_given_with_its_test():
    page = prose(CHECKOUT / "docs/protections.md")
    rows = re.findall(r"\| (`\w+\.py`.*) \| `(test_\w+\.py)` \|", page)
    listed = {name for files, _ in rows for name in re.findall(r"`(.*?)`", files)}
    helpers = {"__init__.py", "bounds.py", "findings.py", "flags.py", "pump_curve.py", "state.py", "usage.py"}
    helpers |= {"tank.py"}
    files = {path.name for top in ("kernels", "firmware_py") for path in (CHECKOUT / top / "guard").glob("*.py")}
    assert listed == files - helpers
    assert [test for _, test in rows if not (CHECKOUT / "tests/firmware_py/guard" / test).exists()] == []
