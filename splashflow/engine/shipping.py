"""Pack files for a machine that may not see ours, and unpack what it sends back."""

import io
import os
import shutil
import tarfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from splashflow.plan.actions import mirrored
from splashflow.spec.digests import files_in


def pack(paths: Mapping[str, Path]) -> bytes:
    """Return a tar archive of files and folders under the given names, less any that are absent."""
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w", dereference=True) as archive:
        for name, path in paths.items():
            _add(archive, name, path)
    return content.getvalue()


def _add(archive: tarfile.TarFile, name: str, path: Path) -> None:
    if path.exists():
        archive.add(path, name, recursive=False)
    if path.is_dir():
        for child in sorted(path.iterdir()):
            _add(archive, f"{name}/{child.name}", child)


def unpack(content: bytes, folder: Path) -> None:
    """Extract the files and folders of a tar archive. Raises TarError if any lies outside `folder`.

    tarfile's own filter for this is missing from Python before 3.11.4, such as Debian 12's.
    """
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        for member in archive:
            path = folder / member.name
            if not path.resolve().is_relative_to(folder.resolve()):
                raise tarfile.TarError(f"{member.name} lies outside its folder")
            if member.isdir():
                path.mkdir(parents=True, exist_ok=True)
            elif member.isfile() or member.islnk():  # tar stores a second name as a hard link
                _extract_file(archive, member, path)
            elif member.issym():
                raise tarfile.TarError(f"{member.name} is a link to nothing")


def _extract_file(archive: tarfile.TarFile, member: tarfile.TarInfo, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with archive.extractfile(member) or io.BytesIO() as source, path.open("wb") as copy:
        shutil.copyfileobj(source, copy)
    path.chmod(member.mode & 0o755 | 0o600)
    os.utime(path, (member.mtime, member.mtime))


def by_mirrored_name(paths: Iterable[Path], mirror: Path) -> dict[str, Path]:
    """Return these files, and the files in these folders, by the names of their copies."""
    files: list[Path] = []
    for path in paths:
        files += files_in(path) if path.is_dir() else [path]
    return {str(mirrored(file, mirror)): file for file in files}


def files_to_ship(files: Iterable[Path]) -> list[Path]:
    """Return the files less the programs on the PATH, which each machine has installed itself."""
    path_folders = set(map(Path, os.get_exec_path()))
    return [
        path
        for path in dict.fromkeys(files)
        if path.parent not in path_folders or not os.access(path, os.X_OK)
    ]
