"""Runs every Python example in the README and the manual, and checks the output shown."""

import re
import runpy

import pytest

from tests.support import ROOT

EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {page.name: EXAMPLE.findall(page.read_text(encoding="utf-8")) for page in PAGES}


@pytest.mark.parametrize("page", [page for page, examples in EXAMPLES.items() if examples])
def test_page(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for code, shown in EXAMPLES[page]:
        exec(code, scope)
        assert capsys.readouterr().out.split() == shown.split()


def assert_education_study(output):
    assert "-556.568" in output and "Influential: AK\n" in output and "-277.577" in output
    assert "-316.024, 0.062, 0.874, 0.029" in output
    assert "1632.50, 2658.52, 266.06, 1036.83" in output


def test_the_education_script(capsys):
    runpy.run_path(str(ROOT / "docs/education.py"))
    assert_education_study(capsys.readouterr().out)
