"""The manual's examples run. Those that need a broker run in tests/kafka."""

import os
import pathlib
import re
import subprocess
import sysconfig

import pytest

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Each example's code, and the output that the page shows right after it, if it does."""
    pattern = r"^```python\n(.*?)^```(?:\n\n```text\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(), re.DOTALL | re.MULTILINE)


def words(output, number=float):
    """An output's words, with `number` applied to those that are one."""
    found = re.findall(r"[^\s(),]+", output)
    return [number(word) if re.fullmatch(r"-?\d+(\.\d+)?", word) else word for word in found]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page.stem != "kafka"],
    ids=lambda p: p.name,
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example, shown in examples(page):
        names = {} if page.name == "README.md" else names  # there, each stands by itself
        exec(compile(example, str(page), "exec"), names)
        printed = capsys.readouterr().out
        if shown:
            assert words(printed) == words(shown, lambda n: pytest.approx(float(n), rel=0.1))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text()):
        text = (page.parent / target if target else page).read_text().lower()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", ["README.md", "docs/cli.md"])
def test_shell_examples_run_in_an_empty_folder(name, tmp_path):
    """All but the lines that install or test the project."""
    blocks = re.findall(r"^```sh\n(.*?)^```", (ROOT / name).read_text(), re.DOTALL | re.MULTILINE)
    lines = [
        line for line in "".join(blocks).splitlines() if line.split()[0] not in ("make", "pip")
    ]
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    script = ["sh", "-ec", "\n".join(lines)]
    subprocess.run(script, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True, timeout=300)
    written = re.findall(r"--(?:output|plot) (\S+)", " ".join(lines))
    assert written and all((tmp_path / file).stat().st_size for file in written)
