"""The committed package, installed as a stranger would, in a new environment and another folder."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.package.test_examples import assert_education_study
from tests.support import ROOT

pytestmark = pytest.mark.install


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_install(source, tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    python, requirement = tmp_path / "env/bin/python", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(python, "-m", "pip", "wheel", "--no-deps", ROOT, cwd=tmp_path)
        (requirement,) = tmp_path.glob("*.whl")
    run(python, "-m", "pip", "install", requirement, cwd=tmp_path)
    shutil.copy(ROOT / "docs/education.py", tmp_path)
    assert_education_study(run(python, "-W", "error", "education.py", cwd=tmp_path))
    assert list(tmp_path.glob("env/lib/*/site-packages/sm_hetero/py.typed"))


def test_the_readmes_first_command_in_a_fresh_clone(tmp_path):
    run("git", "clone", ROOT, ".", cwd=tmp_path)
    command = (
        (tmp_path / "README.md").read_text(encoding="utf-8").split("```sh\n")[1].split("\n")[0]
    )
    assert_education_study(run("bash", "-c", command, cwd=tmp_path))
