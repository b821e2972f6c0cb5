"""Every shell command in README.md and docs/ runs as written.

A page's `sh` blocks are run in order, in a new folder that has the checkout's `examples` and `scripts`. A line is one
command, unless it ends in a backslash, and shares only files with the others. A `toml` block that opens with a comment
such as `# plate.toml` is saved under that name. To keep it quick, `mpiexec` starts two ranks at most, and `sbatch` runs
its script at once on a small grid. The commands in `NOT_RUN` are only checked for their syntax and their paths.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT
from mpi4py import MPI

from biharm_mpi.cli.arguments import COMMANDS, parse

PAGES = [path.relative_to(ROOT) for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))]
NOT_RUN = {
    "it installs": r"\b(scripts/setup|pip|conda|mamba|micromamba|apt-get|module load|git clone|bin/activate)\b",
    "it needs root or a container engine": r"\b(docker|apptainer|srun|scripts/check-network)\b",
    "it is this suite": r"\b(scripts/test|pytest)\b|\.ci/run",
    "it takes minutes": r"\bbenchmarks/",
    "test_examples.py runs it": r"\bexamples/\w+\.py",
} | ({} if MPI.get_vendor()[0] == "Open MPI" else {"it is for Open MPI": r"--mca|\.prof\b"})
MPIEXEC = shlex.quote(shutil.which("mpiexec"))
STAND_INS = {
    "bin/python": f'exec {shlex.quote(sys.executable)} "$@"',
    "bin/biharm": 'exec python -m biharm_mpi "$@"',
    "bin/mpiexec": f'[ "$1" = -n ] || exit 2; n=$2; shift 2; exec {MPIEXEC} -n $((n > 1 ? 2 : 1)) "$@"',
    "bin/sbatch": 'while [[ $1 == -* ]]; do shift; done; SLURM_JOB_ID=1 SLURM_NTASKS=2 GRID=32 exec bash "$@"',
    "scripts/setup": "",
}
PLAIN = re.compile(r"(?:biharm|python -m biharm_mpi)\b([^|&;<>$`]*)(?:> *([\w.-]+))?")


def steps(text):
    """Each is (name, text) for a file to save, or (None, command)."""
    for language, block in re.findall(r"^ *```(\w*)\n(.*?)^ *```", text, re.DOTALL | re.MULTILINE):
        if language == "toml" and (name := re.match(r" *# *([\w-]+\.toml)\b", block)):
            yield name[1], block
        elif language in ("sh", "bash", "shell"):
            lines = (re.sub(r"(^|\s)#.*", "", line).strip() for line in block.replace("\\\n", " ").splitlines())
            yield from ((None, line) for line in lines if line)


def check_without_running(line):
    assert subprocess.run(["bash", "-n", "-c", line]).returncode == 0, line
    for path in re.findall(r"(?<![\w/])(?:benchmarks|docker|examples|scripts|tests)/[\w./-]+|\benvironment\.yml", line):
        assert (ROOT / path).exists(), line
    if ours := re.search(rf" ((?:{'|'.join(COMMANDS)}) .*)", line):
        parse(shlex.split(ours[1]))


def run_page(text, cli):
    """In the working folder. Returns the number of commands, run or checked."""
    here, count = Path.cwd(), 0
    shutil.copytree(ROOT / "scripts", "scripts")
    shutil.copytree(ROOT / "examples", "examples")
    Path("bin").mkdir()
    for name, script in STAND_INS.items():
        Path(name).write_text(f"#!/usr/bin/env bash\n{script}\n")
        Path(name).chmod(0o755)
    env = os.environ | {"BIHARM_VENV": str(here), "PATH": f"{here / 'bin'}:{os.environ['PATH']}"}
    for name, line in steps(text):
        count += name is None
        if name is not None:
            Path(name).write_text(line)
        elif any(re.search(pattern, line) for pattern in NOT_RUN.values()):
            check_without_running(line)
        elif (plain := PLAIN.fullmatch(line)) and not re.search(r" -[A-Za-z]", line):  # no new process is needed
            status, printed, errors = cli(shlex.split(plain[1]))
            assert status == 0, f"{line}\n{errors}"
            Path(plain[2] or os.devnull).write_text(printed)
        else:
            words = ["timeout", "-k", "5", "200", "bash", "-o", "pipefail", "-ec", line]
            run = subprocess.run(words, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True)
            assert run.returncode == 0, f"{line}\n{run.stderr}"
    return count


@pytest.mark.filterwarnings("default::biharm_mpi.AccuracyWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if any(steps((ROOT / page).read_text()))], ids=str)
def test_the_commands_of_a_page(page, cli):
    text = (ROOT / page).read_text()
    assert run_page(text, cli) >= len(re.findall(r"```(?:sh|bash|shell)\n", text))


@pytest.mark.parametrize(
    "line",
    ["biharm solve uniform-load --probe 2,2", "true && \\\n  cat absent.toml | wc", "python benchmarks/absent.py"],
)
def test_a_command_that_fails_is_noticed(line, cli):
    with pytest.raises(AssertionError, match=r"probe|absent"):
        run_page(f"```sh\n{line}    # a remark\n```\n", cli)


def test_a_problem_file_on_the_page_is_there_for_its_commands(cli, here):
    run_page(
        "```toml\n# a.toml\n[domain]\nx = [0, 1]\n[equation]\n```\n```sh\nbiharm solve a.toml --grid 8 > log\n```", cli
    )
    assert "8 intervals" in (here / "log").read_text()


def test_every_option_is_described():
    described = set(re.findall(r"`--([\w-]+)", (ROOT / "docs/command-line.md").read_text()))
    assert {option for command in COMMANDS.values() for option in command.options} <= described
