"""The manual's examples run, and its links lead somewhere."""

import os
import pkgutil
import re
import subprocess

import pytest
from support.commands import BIN, call, snakemake
from support.molecules import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(f"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pages_with("(?:python|sh)")  # Blocks marked `bash` need a checkout, a cluster or minutes.
def test_examples(page, tmp_path, monkeypatch):
    """The shell's first, since Python may read what they write."""
    monkeypatch.chdir(tmp_path)
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", "\n".join(blocks(page, "sh"))], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    if code := "\n".join(blocks(page, "python")):
        assert "assert" in code
        exec(compile(code, page, "exec"), {})


@pages_with("bash")
def test_the_other_commands_name_files_that_exist(page):
    for name in re.findall(r"[\w/.-]+\.(?:xyz|yaml|sh|txt)\b", "".join(blocks(page, "bash"))):
        assert (ROOT / name).exists(), name


@pages_with("yaml")
def test_configuration_examples(page, tmp_path):
    call("init", tmp_path)
    for name, text in re.findall(r"^cat > (config/\S+) <<'END'\n(.*?)^END", page.read_text(), re.MULTILINE | re.DOTALL):
        (tmp_path / name).write_text(text)
    for block in blocks(page, "yaml"):
        (tmp_path / "config" / "config.yaml").write_text(block)
        done = snakemake(tmp_path, "-n", "--printshellcmds")
        assert done.returncode == 0, done.stderr
        assert " run results/" in done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        if file.startswith("https://"):
            continue
        target = page.parent / file if file else page
        assert target.exists(), file
        if target.parent.name == "reference" and anchor:  # The site has one for each public name.
            pkgutil.resolve_name(anchor)
        elif anchor:
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_formulas_survive_on_github(page):
    """It reads Markdown's escapes, emphasis and HTML first, and needs a space or a bracket before a formula."""
    prose = re.sub(r"```.*?```|`.*?`", "code", page.read_text(), flags=re.DOTALL)
    for before, _, formula in re.findall(r"(.?)(\$\$?)(.+?)\2", prose, re.DOTALL):
        assert before in " \n(", formula
        assert not re.search(r"\\[^a-zA-Z ]|[*<>|]", formula), formula
