"""The example projects that `splashflow init` copies."""

from pathlib import Path

from splashflow.errors import invalid, suggest
from splashflow.spec.digests import files_in
from splashflow.store.new_files import write_new

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the examples inside the package. In a checkout they lie beside it.
_SOURCE = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").exists() else _PACKAGE.parent


def init(directory: Path, example: str) -> Path:
    """Copy an example into `directory`, overwriting nothing. Returns its workflow file."""
    names = sorted(path.name for path in (_SOURCE / "workflows").iterdir() if path.is_dir())
    if example not in names:
        raise invalid(f'there is no example "{example}"', suggest(example, names))
    destinations = {
        _SOURCE / "workflows" / example: directory,
        _SOURCE / "actors" / example: directory / "actors",
        _SOURCE / "sadl_schemas": directory / "sadl_schemas",
    }
    copies = {}
    for source, destination in destinations.items():
        for file in files_in(source):
            copies[destination / file.relative_to(source)] = _relocated(file.read_bytes(), example)
    write_new(copies)
    return directory / "workflow.xml"


def _relocated(content: bytes, example: str) -> bytes:
    """Correct a file's paths for the copy, which has its actors in a folder beside the workflow."""
    return content.replace(f"../../actors/{example}/".encode(), b"actors/")
