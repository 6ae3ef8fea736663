"""The manual's examples run, in the order in which a page gives them."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import sweep
from sweep.study.registry import ANALYSES
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, command):
    text, names, saved = page.read_text(encoding="utf-8"), {}, "study.toml"
    shutil.copytree(ROOT / "studies", "studies")
    for before, language, code in re.findall(r"(.*?)```(\w+)\n(.*?)```", text, re.S):
        if language == "toml":
            saved = [saved, *re.findall(r"[Ss]ave this as `(\S+)`", before)][-1]
            Path(saved).write_text(code, encoding="utf-8")
            assert sweep.Study(saved).grid.size
        elif language == "python":
            exec(code, names)
        elif language == "console":
            for line in code.splitlines():
                # Shipped studies are run by a test of their own, and drawing is the slow part.
                shorter = "--check" if "studies/" in line else "--no-figures"
                assert command(*shlex.split(line)[2:], shorter)[0] == 0
    plt.close("all")
    for target in re.findall(r"\]\(([^)#]+)", re.sub(r"`[^`\n]*`", "", text)):
        assert (page.parent / target).exists()
    for study in re.findall(r"studies/\w+\.toml", text):
        assert (ROOT / study).exists()


def test_every_option_and_figure_is_documented():
    manual = (ROOT / "docs/study-file.md").read_text(encoding="utf-8")
    for analysis in ANALYSES.values():
        for option in analysis.model_fields:
            assert f"`{option}" in manual
    api = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert all(name in api for name in (*sweep.__all__, *sweep.plot.__all__))
