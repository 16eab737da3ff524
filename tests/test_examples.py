import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import pass_gym

ROOT = Path(__file__).parents[1]
RANDOM_REWARD = 8  # a little above what random actions earn
OTHER_LINKS = ("noma.py", "proportional_fairness.py")  # each prints a rival's reward, and then its own
LEARNERS = sorted(ROOT.glob("examples/own_*.py"))


@pytest.mark.parametrize(
    "script", sorted(set(ROOT.glob("examples/*.py")) - set(LEARNERS)), ids=lambda path: path.name
)
def test_each_example_earns_more_than_its_rival(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    rewards = [
        float(text) for text in re.findall(r"Mean reward.*: ([\d.]+) bit/s/Hz", capsys.readouterr().out)
    ]
    assert rewards[-1] > (rewards[0] if script.name in OTHER_LINKS else RANDOM_REWARD) > 0


@pytest.mark.parametrize("script", LEARNERS, ids=lambda path: path.name)
def test_a_stock_learner_cut_short_learns_to_move(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script), "150000" if "ppo" in script.name else "30000", "3"])
    runpy.run_path(str(script), run_name="__main__")
    summary = pass_gym.load_comparison(*tmp_path.glob("results/*")).summary()
    assert summary["mine"]["reward"] > summary["at-rest"]["reward"] + 0.5
    assert len(script.read_text().splitlines()) <= 25


def test_the_noma_example_finds_the_best_split_of_power():
    noma, shares = runpy.run_path(str(ROOT / "examples/noma.py"))["noma"], np.linspace(0, 1, 100_001)
    sinr = np.minimum(90 * shares, 10 * (1 - shares) / (1 + 10 * shares)).max()
    assert noma(np.array([[3j], [1]]), 5, 0.5) == pytest.approx([np.log2(1 + sinr)] * 2, abs=1e-3)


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
