import re
import runpy
import shutil

import pytest
from support import HANG_TIMEOUT, PROJECT

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
CODE = runpy.run_path(str(PROJECT / "docs/code_blocks.py"))
RUNNABLE = [page for page in PAGES if {"sh", "python"} & dict(CODE["blocks"](page)).keys()]


def test_the_reference_tables_are_those_that_the_source_gives():
    for page, text in runpy.run_path(str(PROJECT / "docs/make_reference.py"))["current"]().items():
        assert page.read_text("utf-8") == text, "run python docs/make_reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for path, _, anchor in re.findall(r"\]\(([^)#:]*)(#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_source_file_that_is_named_exists(page):
    outputs = (PROJECT / ".gitignore").read_text().replace("/", "").split()  # such as `logs`
    folders = {path.name for path in PROJECT.iterdir() if path.is_dir()} - set(outputs)
    packages = "|".join(folders)
    for path in re.findall(rf"`((?:{packages})/[\w/]*(?:\.py|\.c|\.h)?)`", page.read_text("utf-8")):
        assert (PROJECT / path).exists(), path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_code_block_says_whether_it_runs(page):
    assert {tag for tag, _ in CODE["blocks"](page)} <= CODE["TAGS"], "see docs/code_blocks.py"


@pytest.mark.slow
@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_commands_on_a_page_work(page):
    shutil.copytree(PROJECT / "examples", "examples")
    assert CODE["run_blocks"](page, 2 * HANG_TIMEOUT) > 0
