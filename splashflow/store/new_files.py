"""Write files for the user without overwriting any."""

from collections.abc import Mapping
from pathlib import Path

from splashflow.errors import invalid, shown


def write_new(contents: Mapping[Path, bytes]) -> None:
    """Write all of these files, or none if any already exists with other contents."""
    try:
        for path, content in contents.items():
            if path.exists() and path.read_bytes() != content:
                raise invalid(
                    f"{shown(path)} exists and differs", "move it, or choose another folder"
                )
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise invalid(
            f"cannot write {error.filename}: {error.strerror}", "choose another folder"
        ) from None
