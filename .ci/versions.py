"""Run the core tests at both ends of the versions that we claim to support.

usage: python .ci/versions.py [oldest | newest] [ARGUMENTS OF PYTEST...]

The oldest Python on this machine gets exactly the lower bounds in pyproject.toml, so a bound that
cannot be installed fails too. The newest gets the versions in constraints.txt. Each has a throwaway
environment, which uv fills in a few seconds.
"""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
UV = [sys.executable, "-m", "uv", "--quiet", "--no-python-downloads"]
TEST_TOOLS = [
    "pytest",
    "pytest-xdist",
    "hypothesis",
    "ipykernel",
    "nbclient",
    "PyYAML",
    "statsmodels",
]

# Between them, these use every dependency, and each way in which a model is run.
CORE_TESTS = [
    "tests/api/test_frames.py",
    "tests/api/test_python.py",
    "tests/cli/test_options.py",
    "tests/engine/test_dask.py::test_dask_gives_the_local_results[commands_and_files-own cluster]",
    "tests/engine/test_generators.py",
    "tests/engine/test_loops.py::test_without_noise_the_cobweb_is_exact",
    "tests/engine/test_remote.py::test_files_go_both_ways_over_one_connection",
    "tests/engine/test_shipping.py",
    "tests/experiment/test_auto_caching.py::test_the_queue_example",
    "tests/mapping/test_space.py",
    "tests/mapping/test_structure.py",
    "tests/mapping/test_time.py",
    "tests/plan/test_designs.py",
    "tests/plan/test_loops.py::test_a_workflow_is_given_as_a_networkx_graph",
    "tests/report/test_progress.py",
    "tests/report/test_report.py::test_it_is_one_file_with_every_part_and_needs_only_the_results_folder",
    "tests/spec/test_reader.py",
    "tests/studies/test_calibration.py::test_a_line_has_the_posterior_of_linear_regression",
    "tests/studies/test_optimize.py::test_a_deterministic_model_is_solved_exactly_and_inside_its_limit",
    "tests/studies/test_sensitivity.py::test_morris_tells_a_factor_from_the_noise",
    "tests/studies/test_sensitivity.py::test_ishigamis_indices_lie_inside_the_intervals[0]",
    "tests/studio/test_study_forms.py",
    "tests/tables/formats",
    "tests/tables/test_frames.py",
    "tests/tables/test_sql.py",
    "tests/tables/test_units.py",
    "tests/test_examples.py::test_swmm_floods_as_it_does_when_run_directly",
]


def pythons() -> list[str]:
    """Return the paths of the supported Pythons that are installed here, oldest first."""
    # uv looks on the PATH, where pyenv's shims work only for the versions that are switched on.
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/3.*/bin")]
    path = os.pathsep.join(str(folder) for folder in folders if folder != pyenv / "shims")
    listing = subprocess.check_output(
        [sys.executable, "-m", "uv", "python", "list", "--only-installed", "--output-format=json"],
        env=os.environ | {"PATH": path},
    )
    least = tuple(map(int, PROJECT["requires-python"].removeprefix(">=").split(".")))
    by_version = {
        tuple(python["version_parts"].values()): python["path"]
        for python in json.loads(listing)
        if python["implementation"] == "cpython" and python["variant"] == "default"
    }
    return [by_version[version] for version in sorted(by_version) if version >= least]


def lower_bounds() -> list[str]:
    """Return each requirement of the package and of its extras, pinned to its lower bound."""
    requirements = list(PROJECT["dependencies"])
    for extra, listed in PROJECT["optional-dependencies"].items():
        if extra not in ("all", "dev"):
            requirements += listed
    return [requirement.replace(">=", "==") for requirement in requirements]


def passes(python: str, requirements: list[str], tests: list[str]) -> bool:
    """Install the package with these requirements for one Python, and run the tests there."""
    with tempfile.TemporaryDirectory() as home:
        installed = f"{home}/bin/python"
        subprocess.run([*UV, "venv", "--python", python, home], check=True)
        install = [*UV, "pip", "install", "--python", installed, "--editable", ".[all]"]
        subprocess.run([*install, *TEST_TOOLS, *requirements], check=True)
        subprocess.run([installed, "--version"], check=True)
        # Worker processes write no bytecode, so the libraries' is made by a first import.
        subprocess.run([installed, "-c", "import splashflow.engine.worker, duckdb"], check=True)
        return subprocess.run([installed, "-m", "pytest", "-q", *tests]).returncode == 0


def main(end: str | None = None, *tests: str) -> None:
    os.chdir(REPOSITORY)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    available = pythons()
    ends = {
        "oldest": (available[0], lower_bounds()),
        "newest": (available[-1], ["--constraints", "constraints.txt"]),
    }
    arguments = list(tests) or ["-n", "3", "--dist", "worksteal", *CORE_TESTS]
    failed = [name for name in ([end] if end else ends) if not passes(*ends[name], arguments)]
    if failed:
        sys.exit(f"the tests fail on the {' and the '.join(failed)} versions")


if __name__ == "__main__":
    main(*sys.argv[1:])
