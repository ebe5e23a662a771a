"""The example projects that `splashflow init` copies."""

from pathlib import Path

from splashflow.errors import invalid, suggest
from splashflow.spec.digests import files_in
from splashflow.store.new_files import write_new

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries them inside the package. In a checkout they lie beside it.
_SOURCE = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").exists() else _PACKAGE.parent


def init(directory: Path, example: str) -> Path:
    """Copy an example into `directory`, overwriting nothing. Returns its workflow file."""
    names = sorted(path.name for path in (_SOURCE / "workflows").iterdir() if path.is_dir())
    if example not in names:
        raise invalid(f'there is no example "{example}"', suggest(example, names))
    parts = {
        "workflows/" + example: ".",
        "actors/" + example: "actors",
        "sadl_schemas": "sadl_schemas",
    }
    copies = {
        directory / to / file.relative_to(_SOURCE / part): _moved(file.read_bytes(), example)
        for part, to in parts.items()
        for file in files_in(_SOURCE / part)
    }
    write_new(copies)
    return directory / "workflow.xml"


def _moved(content: bytes, example: str) -> bytes:
    """The copy has the workflow on top, with its actors and the schemas one folder down."""
    return content.replace(f"../../actors/{example}/".encode(), b"actors/")
