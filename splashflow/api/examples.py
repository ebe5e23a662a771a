"""The example projects that `splashflow init` copies."""

from collections.abc import Mapping
from pathlib import Path

from splashflow.errors import invalid, shown, suggest
from splashflow.spec.digests import files_in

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


def write_new(copies: Mapping[Path, bytes]) -> None:
    """Write all of these, or none if one would overwrite something else."""
    try:
        for path, content in copies.items():
            if path.exists() and path.read_bytes() != content:
                raise invalid(
                    f"{shown(path)} exists and differs", "move it, or choose another folder"
                )
        for path, content in copies.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise invalid(
            f"cannot write {error.filename}: {error.strerror}", "choose another folder"
        ) from None


def _moved(content: bytes, example: str) -> bytes:
    """The copy has the workflow on top, with its actors and the schemas one folder down."""
    return content.replace(f"../../actors/{example}/".encode(), b"actors/")
