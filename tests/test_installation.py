"""The package works as installed, away from the checkout and without its extras."""

import shutil
import subprocess
import sys
import venv

import pytest

from tests.support import ROOT

ASK_FOR_EXTRAS = """
import pandas as pd
import pandas_attrib

df = pd.DataFrame({"z": [1, 1, 0, 0, 0], "age": [30, 60, 58, 45, 31], "y": [1, 1, 0, 0, 1]})
df["set"] = df.attrib.match("z ~ age", kind="full")
result = df.attrib.effect("y ~ z | set")
for call in (
    result.plot_sensitivity,
    result.plot_pvalues,
    df.attrib.balance("z ~ age | set").plot,
    lambda: df.attrib.match("z ~ age", kind="full", max_controls=2, max_treated=2),
):
    try:
        call()
    except ImportError as error:
        print(error)
"""


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_names_each_extra(output):
    extras = [("matplotlib", "plot")] * 3 + [("ortools", "match")]
    for message, (package, extra) in zip(output.splitlines(), extras, strict=True):
        assert f"pip install {package}" in message
        assert f'pip install ".[{extra}]"' in message


def test_a_missing_extra_gives_its_install_command():
    hide = "import sys; sys.modules.update(matplotlib=None, ortools=None)"
    assert_names_each_extra(run(sys.executable, "-c", hide + ASK_FOR_EXTRAS, cwd=ROOT))


@pytest.mark.installation
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_main_job_runs_outside_the_checkout(origin, tmp_path):
    """The wheel is built from the working tree, and the git URL gives the last commit."""
    venv.create(tmp_path / "env", with_pip=True)
    python = tmp_path / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    pip = python, "-I", "-m", "pip"
    if origin == "wheel":
        run(*pip, "wheel", "--no-deps", ROOT, cwd=tmp_path)
        (requirement,) = tmp_path.glob("*.whl")
    else:
        requirement = f"git+{ROOT.as_uri()}"
    run(*pip, "install", "--no-compile", requirement, cwd=tmp_path)

    where = "import pandas_attrib; print(pandas_attrib.__path__[0])"
    (package,) = (tmp_path / "env").glob("[Ll]ib/**/site-packages/pandas_attrib")
    assert package.samefile(run(python, "-I", "-c", where, cwd=tmp_path).strip())
    assert (package / "py.typed").exists()

    script = shutil.copy(ROOT / "docs" / "examples" / "quickstart.py", tmp_path)
    assert "at least 20 of the 35" in " ".join(run(python, "-I", script, cwd=tmp_path).split())
    assert_names_each_extra(run(python, "-I", "-c", ASK_FOR_EXTRAS, cwd=tmp_path))
