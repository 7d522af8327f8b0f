"""The Python examples of each page run in order, and its links lead somewhere."""

import re
from pathlib import Path

import matplotlib
import pytest

from sosmix._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {page.name: re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL) for page in PAGES}


@pytest.mark.parametrize("name", [name for name, blocks in EXAMPLES.items() if blocks])
def test_examples_run_and_print_what_they_say(name, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in EXAMPLES[name]:
        exec(block, namespace)
    printed = capsys.readouterr().out.splitlines()
    assert printed or name == "walk.md"
    for promised in re.findall(r"^print\(.*\)  # → (.*)$", "".join(EXAMPLES[name]), re.MULTILINE):
        assert promised in printed


def test_the_walk_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(EXAMPLES["walk.md"][0], {})
    for block in re.findall(
        r"```console\n\$ sosmix (.*?)```", (ROOT / "docs" / "walk.md").read_text("utf-8"), re.DOTALL
    ):
        command, *lines = block.splitlines()
        assert main(command.split()) == 0
        printed = "".join(capsys.readouterr())
        assert [line for line in lines if line not in printed] == []


def test_each_citation_is_in_the_bibliography():
    entries = (ROOT / "docs" / "bibliography.md").read_text("utf-8").splitlines()
    text = " ".join(path.read_text("utf-8") for path in [*(ROOT / "src").rglob("*.py"), *PAGES])
    cited = set(re.findall(r"([A-Z][a-zé]+)(?:'s| et al\.)?(?:,\s|\s\()((?:19|20)\d\d)[);,]", text))
    assert len(cited) > 40
    assert [pair for pair in cited if not any(all(word in entry for word in pair) for entry in entries)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
