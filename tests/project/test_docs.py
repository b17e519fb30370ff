"""The manual's commands and code run, and its tables match the code."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support.api import Api, ok
from tests.support.processes import ROOT, Server, clean_environment, program
from v2xsched.allocation import METHODS, Problem, allocate, methods, samples_needed
from v2xsched.config import Config
from v2xsched.messages.requests import CellSettings
from v2xsched.messages.responses import Schedule

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text(page), re.DOTALL)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    (folder / "examples").symlink_to(ROOT / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with Server(folder) as server:

        def run(*command):
            command = [str(part).replace("http://127.0.0.1:8000", server.url) for part in command]
            done = subprocess.run(
                command,
                cwd=folder,
                env=clean_environment(PATH=path),
                capture_output=True,
                text=True,
            )
            assert done.returncode == 0, done.stdout + done.stderr
            return done.stdout

        yield run


@pytest.mark.parametrize(
    ("page", "printed"),
    [("README.md", "bus-7 30.0 [('car-12', "), ("client.md", "negate it"), ("methods.md", "[[")],
)
def test_python_samples(run, page, printed):
    (code,) = blocks(page, "python")
    assert printed in run(sys.executable, "-W", "error", "-c", code)


@pytest.mark.parametrize("page", ["api.md", "emulator.md", "traces.md", "paper.md"])
def test_shell_samples(run, page):
    (script,) = blocks(page, "sh")
    if "curl" in script:
        program("curl")
    assert run("sh", "-ec", script)


def test_the_examples(run):
    output = run(sys.executable, "examples/own_emulator.py", "http://127.0.0.1:8000")
    assert 1 < float(re.search(r"([\d.]+)%, against", output)[1]) <= 5
    program("curl")
    output = run("examples/curl-session.sh", "http://127.0.0.1:8000")
    assert '"margin_db":2.0' in output
    assert "negate it" in output


def test_the_sample_method_works(tmp_path, monkeypatch):
    (tmp_path / "median.py").write_text(blocks("architecture.md", "python")[0])
    method = runpy.run_path(str(tmp_path / "median.py"))["MEDIAN"]
    monkeypatch.setattr(methods, "METHODS", {"median": method})
    link = np.array([[1e-9, 1e-8, 1e-7]])
    problem = Problem(cue_gain=[1e-6], vue_gain=[0], link_gain=link, interference_gain=[link / 50])
    assert allocate(problem, method="median").vue_power_w == pytest.approx([0.02], rel=1e-3)


def test_the_tables_match_the_code(server):
    documented = dict(re.findall(r"^\| `(\w+)` \| `?([\w.-]+)`? \|", text("api.md"), re.MULTILINE))
    for name, default in CellSettings():
        assert default is None or type(default)(documented[name]) == default
    for name in Config.model_fields:
        assert f"V2XSCHED_{name.upper()}" in text("deployment.md")
    for name in METHODS:
        assert f"`{name}`" in text("methods.md")
    for pairs in (1, 16, 400):
        needed = (samples_needed(outage, 0.05 / pairs) for outage in (0.05, 0.01, 0.001))
        assert " | ".join(map(str, needed)) in text("methods.md")
    with Api(server.url) as api:
        for path, operations in ok(api.get("/openapi.json"))["paths"].items():
            assert all(f"{verb.upper()} {path}" in text("api.md") for verb in operations)
    assert Schedule.model_validate_json(blocks("api.md", "json")[0]).grants


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text(page)):
        path = PAGES[page].parent / (target or page)
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path.name), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
