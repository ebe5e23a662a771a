"""Write files for the user without overwriting any."""

from collections.abc import Mapping
from pathlib import Path

from splashflow.errors import invalid, shown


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
