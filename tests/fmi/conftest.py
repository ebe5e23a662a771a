"""Builds the tank's FMUs from their C source."""

import re
import shutil
import subprocess
import zipfile

import fmpy
import pytest
from support import DATA, needs


@pytest.fixture(scope="session")
def libraries(tmp_path_factory):
    """The tank's shared library for each version of FMI."""
    needs(shutil.which("cc"), "a C compiler")
    built = {}
    for version in (2, 3):
        built[version] = tmp_path_factory.mktemp("fmu") / "tank.so"
        flags = ["-shared", "-fPIC", f"-DFMI={version}", "-o", built[version]]
        subprocess.run(["cc", *flags, DATA / "fmu/tank.c", "-lm"], check=True)
    return built


@pytest.fixture
def build(project, libraries):
    """Return a function that writes tank.fmu, and wraps it unless told not to.

    `edits` has a replacement for each of some patterns in its description.
    """

    def make(version=3, edits=None, wrap=("--deterministic",)):
        description = (DATA / f"fmu/fmi{version}.xml").read_text()
        for pattern, replacement in (edits or {}).items():
            description, count = re.subn(pattern, replacement, description)
            assert count
        platform = fmpy.platform if version == 2 else fmpy.platform_tuple
        with zipfile.ZipFile(project.root / "tank.fmu", "w") as fmu:
            fmu.writestr("modelDescription.xml", description)
            fmu.write(libraries[version], f"binaries/{platform}/tank{fmpy.sharedLibraryExtension}")
        return None if wrap is None else project.json("wrap", "tank.fmu", *wrap)

    return make
