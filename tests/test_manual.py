"""The examples in the public docstrings and on the page for contributors, and the README's returns."""

import doctest
import re
from pathlib import Path
from unittest.mock import patch

import jax
import pytest

import p3o_lite as p3o
from p3o_lite.algorithms import ALGORITHMS
from p3o_lite.policies import POLICIES
from tools.notebooks import PYTHON_BLOCK

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", p3o.__all__)
def test_a_public_name_has_an_example_that_works(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = getattr(p3o, name).__doc__
    assert "Raises:" in text and ("Args:" in text or "Attributes:" in text)
    names = {name: getattr(p3o, name), "p3o": p3o, "jax": jax}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


@pytest.mark.slow
def test_a_new_algorithm_and_a_new_policy_need_one_line_each():
    page = (ROOT / "docs/contributing.md").read_text(encoding="utf-8")
    with patch.dict(ALGORITHMS), patch.dict(POLICIES):
        exec("\n".join(PYTHON_BLOCK.findall(page)), names := {"__name__": __name__})
    returns = names["run"].curve["return_mean"]
    assert returns.iloc[-1] > returns.iloc[0] / 2  # both are costs


def test_the_readme_repeats_the_returns_of_the_sweep():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    section = (
        (ROOT / "docs/returns.md").read_text(encoding="utf-8").split("\n## `returns`")[1].split("\n## ")[0]
    )
    rows = re.findall(r"^\| ([a-z-]+) \| (−?[\d.]+) \| (−?[\d.]+) \|$", readme, re.MULTILINE)
    assert len(rows) >= 4
    for problem, ours, published in rows:
        assert f"| {problem} | p3o-plus | {20 if problem == 'cart-pole' else 5} | {ours} |" in section
        assert re.search(rf"\| {problem} \| P3O \(\w+\) \| 5 \| {published} \|", section)
