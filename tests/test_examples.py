import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
RANDOM_REWARD = 8  # a little above what random actions earn


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_each_example_earns_more_than_random_actions(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert float(re.findall(r"Mean reward.*: ([\d.]+) bit/s/Hz", capsys.readouterr().out)[-1]) > RANDOM_REWARD


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.name
)
def test_the_docs_links_lead_somewhere_and_their_snippets_run(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]+)', text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    Path("walk.txt").write_text(
        "".join(f"{10 * s} {i} {s / 2} {3 * i}\n" for s in range(30) for i in range(4))
    )
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"__name__": "snippet"})
