"""The examples of the manual run, and print what it says."""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

import qtm

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "pycon")))
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page, page, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(examples)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "console")))
def test_commands(page, run):
    for study in blocks(page, "toml"):
        Path("study.toml").write_text(study)
    for line, shown in re.findall(r"^\$ qtm (.*)\n((?:[^$].*\n)*)", "".join(blocks(page, "console")), re.MULTILINE):
        status, output, _ = run(shlex.split(line))
        assert status == ("FAILED" in shown), line
        assert doctest.OutputChecker().check_output(
            shown or "...", output, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        ), output


def anchors(page):
    """The benchmarks' headings are their docstrings, whether or not they have been run since."""
    sources = [path.read_text("utf-8") for path in ROOT.glob("benchmarks/*.py") if page == "timings.md"]
    headings = re.findall(r'(?:^|""")#+ (.*)', "".join(sources) or PAGES[page], re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        folder = ROOT if page == "README.md" else ROOT / "docs"
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", text):
            assert (folder / target).exists(), (page, target)
            assert not anchor or anchor in anchors(Path(target or page).name), (page, target, anchor)


def test_the_readme_leads_to_every_page():
    assert not [page for page in PAGES if page != "README.md" and f"(docs/{page}" not in PAGES["README.md"]]


def test_the_summaries_agree_with_the_timings():
    for path, text in runpy.run_path(str(ROOT / "benchmarks" / "summary.py"))["renewed_pages"]().items():
        assert text == path.read_text("utf-8") and "× TeNPy" in text, path


def test_the_version_is_the_same_everywhere():
    assert f'\nversion = "{qtm.__version__}"\n' in (ROOT / "pyproject.toml").read_text("utf-8")
    assert f"\nversion: {qtm.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("fermions", [2, 3])
def test_periodic_fermions_have_the_twist_that_the_conventions_give(fermions):
    length, t, mu = 7, 0.8, 0.3
    twist = -1 if fermions % 2 else -np.exp(1j * np.pi / length)
    modes = np.sort(-2 * t * np.cos(2 * np.pi * np.arange(length) / length))
    chain = qtm.Chain(length, 0, twist, units="spin", coupling=2 * t, field=-mu)
    expected = modes[:fermions].sum() + mu * (fermions - length / 2)
    assert qtm.ground_energy(chain, magnons=fermions).value == pytest.approx(expected)


@pytest.mark.parametrize("name", ["schedules", "powers"])
def test_a_ready_made_study_writes_its_table_and_figure(name, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", [name, str(tmp_path)])
    runpy.run_path(str(ROOT / "scripts" / f"{name}.py"))
    assert (tmp_path / f"{name}.csv").stat().st_size and (tmp_path / f"{name}.png").stat().st_size
