"""The examples in the README and the manual run, in the order in which a reader meets them."""

import re
import sys
from pathlib import Path

import pytest
from support import ROOT, campaigns, examples, shell, succeeded

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FIRST_PAGES = [PAGES[0], ROOT / "docs/tutorial.md"]
# These install (the CI script runs them), take minutes, or need Slurm (test_slurm.py runs them).
NOT_FROM_A_TEST = re.compile(r"scripts/|\.ci/|pip install|bench/|\.venv|sbatch|--slurm")
SHORTER_STUDIES = {
    "--seconds 10 --repeats 3": "--seconds 0.1 --repeats 1",
    "--ranks 5,10 --repeats 10": "--ranks 2 --repeats 1 --iterations 10",
    "--subdomains 10 --seed 1": "--subdomains 10 --seed 1 --iterations 3",
}


def anchors_of(page):
    headings = re.findall(r"^##+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def runnable(page):
    return [(language, code) for language, code in examples(page) if not NOT_FROM_A_TEST.search(code)]


@pytest.mark.parametrize(
    "page",
    [*FIRST_PAGES, *campaigns(*(page for page in PAGES if runnable(page) and page not in FIRST_PAGES))],
    ids=lambda page: page.name,
)
def test_examples_run(page):
    assert runnable(page)
    for language, code in runnable(page):
        if named := re.match(r"# (\S+\.\w+)\n", code):  # a file that a later command uses
            Path(named[1]).write_text(code)
        elif language == "python":
            Path("example.py").write_text(code)
            succeeded(shell(f"'{sys.executable}' example.py"))
        elif language == "sh":
            for long, short in SHORTER_STUDIES.items():
                code = code.replace(long, short)
            succeeded(shell(code))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_the_readme_leads_to_every_page(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors_of(target), (name, anchor)
    assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text()
