import re

import pytest
from support.pages import PAGES, ROOT, anchors, links, text_of

import ocp
from ocp import limits


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert not broken


def test_the_readme_leads_to_every_page():
    linked = {path for path, _ in links("README.md")}
    assert [page for page in PAGES[1:] if (ROOT / page).resolve() not in linked] == []


def test_every_figure_is_shown():
    linked = {path for page in PAGES for path, _ in links(page)}
    assert [path.name for path in ROOT.glob("docs/**/*.png") if path.resolve() not in linked] == []


def test_the_api_page_has_every_public_name():
    named = re.findall(r"`(\w+)", text_of("docs/api.md"))
    assert set(ocp.__all__) - set(named) == set()


def test_the_limits_page_has_every_limit():
    stated = {int(n.replace(" ", "")) for n in re.findall(r"\d[\d ]*", text_of("docs/limits.md"))}
    values = {name: value for name, value in vars(limits).items() if name.isupper()}
    values["FILE_BYTES"] //= 2**20
    assert [name for name, value in values.items() if value not in stated] == []
