"""Every shell command in README.md and docs/ runs as written, and the manual's lists are complete.

A page's `sh` blocks are run in order, in a new folder that has the checkout's `examples` and `scripts`.

- A line is one command, unless it ends in a backslash. Commands share files, but no variables.
- A `toml` or `python` block that opens with a comment such as `# plate.toml` is saved under that name.
- A `text` block is the output of the `sh` block before it. It must match, apart from times, memory and rounding.
- To keep the test quick, `mpiexec` starts two ranks at most, and `sbatch` runs its script at once on a small grid.
- The commands in `NOT_RUN` are only checked for their syntax and their paths.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path
from typing import get_args

import pytest
from helpers import ROOT
from mpi4py import MPI

import biharm_mpi
from biharm_mpi.cli.arguments import COMMANDS, parse
from biharm_mpi.errors import WarningKind

PAGES = [path.relative_to(ROOT) for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))]
SHELL_BLOCK = re.compile(r"```(?:sh|bash|shell)\n")
PAGES_WITH_COMMANDS = [page for page in PAGES if SHELL_BLOCK.search((ROOT / page).read_text())]

NOT_RUN = {
    "it installs": r"\b(scripts/setup|pip|conda|mamba|micromamba|apt-get|module load|git clone|bin/activate)\b",
    "it needs root or a container engine": r"\b(docker|apptainer|srun|scripts/check-network)\b",
    "it is this suite": r"\b(scripts/test|pytest)\b|\.ci/run",
    ".ci/run runs it": r"\b(scripts/docs|ruff|mypy)\b",
    "it takes minutes": r"\bbenchmarks/",
    "test_examples.py runs it": r"\bexamples/\w+\.py",
}
if MPI.get_vendor()[0] != "Open MPI":
    NOT_RUN["it is for Open MPI"] = r"--mca|\.prof\b"

MPIEXEC = shlex.quote(shutil.which("mpiexec"))
STAND_INS = {
    "bin/python": f'exec {shlex.quote(sys.executable)} "$@"',
    "bin/biharm": 'exec python -m biharm_mpi "$@"',
    "bin/mpiexec": f'[ "$1" = -n ] || exit 2; n=$2; shift 2; exec {MPIEXEC} -n $((n > 1 ? 2 : 1)) "$@"',
    "bin/sbatch": 'while [[ $1 == -* ]]; do shift; done; SLURM_JOB_ID=1 SLURM_NTASKS=2 GRID=32 exec bash "$@"',
    "scripts/setup": "",
}
PLAIN_COMMAND = re.compile(r"(?:biharm|python -m biharm_mpi)\b(?P<arguments>[^|&;<>$`]*)(?:> *(?P<file>[\w.-]+))?")
PETSC_OPTION = re.compile(r" -[A-Za-z]")

NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?")
VARYING_LINE = re.compile(r"seconds |memory |\[ *\d+ s\] ")  # times, memory and progress
COLOUR_CODE = re.compile(r"\x1b\[\d*m")


def commands_in(block):
    """Return the commands of a shell block, without their comments."""
    lines = block.replace("\\\n", " ").splitlines()
    commands = [re.sub(r"(^|\s)#.*", "", line).strip() for line in lines]
    return [command for command in commands if command]


def check_without_running(command):
    assert subprocess.run(["bash", "-n", "-c", command]).returncode == 0, command
    paths = re.findall(r"(?<![\w/])(?:benchmarks|docker|examples|scripts|tests)/[\w./-]+|\benvironment\.yml", command)
    for path in paths:
        assert (ROOT / path).exists(), command
    if ours := re.search(rf" ((?:{'|'.join(COMMANDS)}) .*)", command):
        parse(shlex.split(ours[1]))


def prepare_folder():
    """Fill the working folder with what the commands need, and return their environment."""
    shutil.copytree(ROOT / "scripts", "scripts")
    shutil.copytree(ROOT / "examples", "examples")
    Path("bin").mkdir()
    for name, script in STAND_INS.items():
        Path(name).write_text(f"#!/usr/bin/env bash\n{script}\n")
        Path(name).chmod(0o755)
    here = Path.cwd()
    return os.environ | {"BIHARM_VENV": str(here), "PATH": f"{here / 'bin'}:{os.environ['PATH']}"}


def run_command(command, cli, environment):
    """Run one command, and return its warnings followed by its output."""
    if any(re.search(pattern, command) for pattern in NOT_RUN.values()):
        check_without_running(command)
        return ""

    plain = PLAIN_COMMAND.fullmatch(command)
    if plain and not PETSC_OPTION.search(command):  # no new process is needed
        status, printed, errors = cli(shlex.split(plain["arguments"]))
        assert status == 0, f"{command}\n{errors}"
        if plain["file"]:
            Path(plain["file"]).write_text(printed)
        return errors + printed

    words = ["timeout", "-k", "5", "200", "bash", "-o", "pipefail", "-ec", command]
    run = subprocess.run(words, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert run.returncode == 0, f"{command}\n{run.stderr}"
    warnings = re.findall(r"warning: .*\n", run.stderr)  # MPI may write remarks of its own there
    return "".join(warnings) + run.stdout


def stable_lines(output):
    """Return the lines of an output without what changes between runs: times, memory and the final residual."""
    lines = []
    header = []
    for line in COLOUR_CODE.sub("", output).splitlines():
        if VARYING_LINE.match(line):
            continue
        words = re.sub(r"residual \S+,", "residual,", line).split()
        if words[-2:] == ["preconditioner", "none"]:  # rounding moves this count by a step or two
            words[1] = f"{round(int(words[1].rstrip(',')), -1)},"
        if "seconds" in words:  # a refinement table starts here
            header = list(words)
        if header and len(words) == len(header):
            del words[header.index("seconds")]
        lines.append(" ".join(words))
    return lines


def numbers_agree(shown, printed):
    """Counts must be equal. Other numbers may differ by rounding, or by one unit in the last digit that is shown."""
    if shown.isdigit():
        return float(shown) == float(printed)
    last_digit = 10.0 ** Decimal(shown).as_tuple().exponent
    return float(printed) == pytest.approx(float(shown), rel=1e-7, abs=max(1.5 * last_digit, 1e-12))


def check_output(shown, printed):
    shown = "\n".join(stable_lines(shown))
    printed = "\n".join(stable_lines(printed))
    message = f"the page shows\n{shown}\nbut the output is\n{printed}"
    assert NUMBER.split(shown) == NUMBER.split(printed), message
    assert all(map(numbers_agree, NUMBER.findall(shown), NUMBER.findall(printed))), message


def run_page(text, cli):
    """Run a page's blocks in the working folder. Return the number of commands that were run or checked."""
    environment = prepare_folder()
    command_count = 0
    output = ""
    for language, block in re.findall(r"^ *```(\w*)\n(.*?)^ *```", text, re.DOTALL | re.MULTILINE):
        file_name = re.match(r" *# *([\w-]+\.(?:toml|py))\b", block)
        if language in ("toml", "python") and file_name:
            Path(file_name[1]).write_text(block)
        elif language in ("sh", "bash", "shell"):
            commands = commands_in(block)
            output = "".join(run_command(command, cli, environment) for command in commands)
            command_count += len(commands)
        elif language == "text":
            check_output(block, output)
    return command_count


def read_page(name):
    return (ROOT / "docs" / name).read_text()


def names_in_first_column(text):
    """Return the names in code font that open the rows of the tables in this text."""
    first_cells = re.findall(r"^\| (.*?) \|", text, re.MULTILINE)
    return re.findall(r"`([\w-]+)`", " ".join(first_cells))


def section(text, heading):
    return text.split(f"\n## {heading}\n")[1].split("\n## ")[0]


@pytest.mark.filterwarnings("default::biharm_mpi.AccuracyWarning")
@pytest.mark.parametrize("page", PAGES_WITH_COMMANDS, ids=str)
def test_the_commands_of_a_page(page, cli):
    text = (ROOT / page).read_text()
    assert run_page(text, cli) >= len(SHELL_BLOCK.findall(text))


@pytest.mark.parametrize(
    "line",
    ["biharm solve uniform-load --probe 2,2", "true && \\\n  cat absent.toml | wc", "python benchmarks/absent.py"],
)
def test_a_command_that_fails_is_noticed(line, cli):
    with pytest.raises(AssertionError, match=r"probe|absent"):
        run_page(f"```sh\n{line}    # a remark\n```\n", cli)


@pytest.mark.parametrize("shown", ["8 steps, u = 0.12345", "7 steps, u = 0.12348", "7 steps, v = 0.12345", ""])
def test_output_that_differs_from_the_page_is_noticed(shown, cli):
    with pytest.raises(AssertionError, match="the page shows"):
        run_page(f"```sh\necho 7 steps, u = 0.12345\n```\n\n```text\n{shown}\n```\n", cli)


def test_a_problem_file_on_the_page_is_there_for_its_commands(cli, here):
    problem_file = "```toml\n# a.toml\n[domain]\nx = [0, 1]\n[equation]\n```\n"
    run_page(problem_file + "```sh\nbiharm solve a.toml --grid 8 > log\n```", cli)
    assert "8 intervals" in (here / "log").read_text()


def test_every_option_is_described():
    described = set(re.findall(r"`--([\w-]+)", read_page("command-line.md")))
    assert {option for command in COMMANDS.values() for option in command.options} <= described


def test_every_kind_of_warning_is_described():
    described = names_in_first_column(section(read_page("command-line.md"), "Warnings").split("| what is")[0])
    assert sorted(described) == sorted(get_args(WarningKind))


def test_every_key_of_the_report_is_described():
    described = set(re.findall(r"`(\w+)`", section(read_page("results.md"), "The report")))
    assert set(biharm_mpi.Report.__annotations__) <= described


def test_the_reference_has_every_public_name():
    assert sorted(names_in_first_column(read_page("reference.md"))) == sorted(biharm_mpi.__all__)


def test_the_gallery_has_every_example():
    linked = set(re.findall(r"\]\(\.\./examples/([\w.]+)\)", read_page("examples.md")))
    assert linked == {path.name for path in (ROOT / "examples").iterdir() if path.is_file()}


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\(docs/([\w-]+\.md)\)", section((ROOT / "README.md").read_text(), "Manual"))
    assert sorted(listed) == sorted(path.name for path in ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("page", ["contributing.md", "method.md", "validation.md"])
def test_the_paths_that_a_page_names_exist(page):
    """A path is given from the top of the checkout, or from the package's folder."""
    paths = re.findall(r"`([\w.-]+/[\w./-]*|\w+\.py)`", read_page(page))
    assert paths
    for path in paths:
        assert (ROOT / path).exists() or (ROOT / "src" / "biharm_mpi" / path).exists(), path


def test_the_manual_names_the_current_wheel():
    assert f"biharm_mpi-{biharm_mpi.__version__}-py3" in read_page("installing.md")
