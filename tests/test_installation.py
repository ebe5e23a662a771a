"""Installed from a wheel or a git URL, the product works outside the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from support import REPOSITORY, needs

pytestmark = pytest.mark.slow

PARTS = ("splashflow", "actors", "workflows", "sadl_schemas")


def call(*words, **options):
    process = subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)
    assert process.returncode == 0, process.stdout + process.stderr
    return process.stdout


def wheel(source):
    call(sys.executable, "-m", "build", "--no-isolation", cwd=source)
    return next(source.glob("dist/*.whl"))


def git_url(source):
    needs(shutil.which("git"), "git")
    author = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for words in (["init"], ["add", "."], [*author, "commit", "--no-gpg-sign", "-m", "All"]):
        call("git", *words, cwd=source)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_init_and_run(project, tmp_path, package):
    source, home = tmp_path / "source", tmp_path / "venv"
    for part in PARTS:
        shutil.copytree(
            REPOSITORY / part, source / part, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(REPOSITORY / name, source)
    venv.create(home, symlinks=True)
    # The dependencies are borrowed, so that no network is needed. The checkout is not on the path.
    [packages] = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = (home / "bin/python", "-m", "pip", "install", "--no-deps", "--no-build-isolation")
    call(*pip, "--no-index", "--ignore-installed", package(source))
    shutil.rmtree(source)

    where = call(home / "bin/python", "-c", "import splashflow; print(splashflow.__file__)")
    assert where.startswith(str(packages))
    call(home / "bin/splashflow", "init", "demo")
    assert "6 conditions" in call(home / "bin/splashflow", "run", "demo/workflow.xml", "-n", 1)
    assert (project.root / "demo/sadl_schemas/sadl.xsd").exists()
    if package is wheel:
        call(home / "bin/splashflow", "report", "results/health")
        static = {path.name for path in (packages / "splashflow/studio/static").iterdir()}
        assert static == {"index.html", "studio.js", "studio.css", "LICENCES.txt"}
