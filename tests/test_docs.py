"""The Python examples of each page run in order, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

from sosmix._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = {page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for page in PAGES}


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLES[page.name]], ids=lambda page: page.name)
def test_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace, text = {"__name__": "example"}, page.read_text("utf-8")
    for block in EXAMPLES[page.name]:
        exec(block, namespace)
    printed = capsys.readouterr().out.splitlines()
    promised = re.findall(r"^print\(.*\)  # → (.*)$", text, re.MULTILINE)
    for command, shown in re.findall(r"^\$ sosmix (.*)\n((?:(?!\$|```).*\n)*)", text, re.MULTILINE):
        assert main(shlex.split(command)) == 0
        printed += "".join(capsys.readouterr()).splitlines()
        promised += shown.splitlines()
    assert printed
    assert [line for line in promised if line not in printed] == []


def test_the_readme_shows_real_output(tmp_path, capsys):
    assert main(["example"]) == 0
    (tmp_path / "example.csv").write_text(capsys.readouterr().out)
    assert main(["fit", str(tmp_path / "example.csv")]) == 0
    assert re.search(r"```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)[1] in capsys.readouterr().out


def test_each_citation_is_in_the_bibliography():
    entries = (ROOT / "docs" / "methods" / "bibliography.md").read_text("utf-8").splitlines()
    text = " ".join(path.read_text("utf-8") for path in [*(ROOT / "src").rglob("*.py"), *PAGES])
    cited = set(re.findall(r"([A-Z][a-zé]+)(?:'s| et al\.)?(?:,\s|\s\()((?:19|20)\d\d)[);,]", text))
    assert len(cited) > 40
    assert [pair for pair in cited if not any(all(word in entry for word in pair) for entry in entries)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_their_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in headings], name
