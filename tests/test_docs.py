"""The code in the README, the docs and the scripts runs."""

import os
import re
import runpy
import subprocess
import sys

import pytest

import diffprice as dp
from tests.cases import HERE

ROOT = HERE.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = sorted([*(ROOT / "examples").glob("*.py"), *(ROOT / "calibration").glob("*.py")])


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S))


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=() if page.parent == ROOT else pytest.mark.long)
        for page in PAGES
        if code_of(page)
    ],
)
def test_the_code_on_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec(compile(code_of(page), page.name, "exec"), names)
    assert names["dp"] is dp


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_loads_and_is_in_the_api_page():
    api = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in dp.__all__ if not (getattr(dp, name) and f"`{name}" in api)] == []


@pytest.mark.long
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_a_script_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or list(tmp_path.glob("output/*"))


def test_a_fused_reduction_is_sound_once_diffprice_is_imported():
    """Left to itself, jaxlib 0.10.2 gets every row past 16,384 wrong."""
    script = """if True:
        import diffprice, jax, numpy as np
        jax.config.update("jax_enable_x64", True)
        points = np.random.default_rng(0).normal(size=(20_000, 3))
        norms = jax.jit(jax.vmap(lambda x: ((jax.numpy.eye(3) @ x) ** 2).sum()))(points)
        np.testing.assert_allclose(norms, (points**2).sum(axis=1))
    """
    settings = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    assert subprocess.run([sys.executable, "-c", script], env=settings).returncode == 0


@pytest.mark.parametrize(
    "script",
    [
        "import jax, diffprice; assert jax.config.jax_enable_x64",
        "import sys, diffprice; assert 'jax' not in sys.modules; diffprice.InputError;"
        "assert sys.modules['jax'].config.jax_enable_x64",
    ],
    ids=["after_jax", "on_first_use"],
)
def test_float64_is_turned_on_as_the_docs_say(script):
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
