"""The ways to install, as far as they can be tried without installing."""

import os
import re
import subprocess
import tomllib
from importlib.metadata import EntryPoint

import pytest
from helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_biharm_command(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["/usr/bin/biharm", "solve", "--help"])
    monkeypatch.setattr("gc.set_threshold", lambda _: None)
    monkeypatch.setattr("gc.freeze", lambda: None)
    with pytest.raises(SystemExit, match="0"):
        EntryPoint("biharm", PROJECT["scripts"]["biharm"], "console_scripts").load()()
    assert capsys.readouterr().out.startswith("usage: biharm solve")


def test_setup_refuses_an_old_python_before_it_does_anything(here):
    (here / "old").write_text('#!/bin/sh\n[ "$1" = --version ] && echo Python 3.10.12\n')
    (here / "old").chmod(0o755)
    env = os.environ | {"PYTHON": str(here / "old"), "BIHARM_VENV": str(here / "env")}
    run = subprocess.run([ROOT / "scripts/setup", "--from-source"], env=env, capture_output=True, text=True)
    assert run.returncode == 1 and re.search(r"3\.11 or later is needed, but .* is Python 3\.10\.12", run.stderr)
    assert not (here / "env").exists()


def test_the_conda_environment_has_every_requirement():
    listed = set(re.findall(r"^  - ([\w-]+)", (ROOT / "environment.yml").read_text().replace("-base", ""), re.M))
    extras = PROJECT["optional-dependencies"]
    wanted = {
        re.match(r"[\w-]+", line)[0].lower() for line in PROJECT["dependencies"] + extras["maps"] + extras["modes"]
    }
    assert wanted <= listed
