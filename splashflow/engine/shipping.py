"""Files and actions, for a machine that may not see ours."""

import io
import os
import tarfile
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from splashflow.plan.actions import Action, Call, FileValue, Function, Load, Measure, Program
from splashflow.plan.streams import Stream
from splashflow.spec.digests import files_in


def pack(paths: Mapping[str, Path]) -> bytes:
    """Files and folders by their names in the archive. Those that do not exist are left out."""
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w", dereference=True) as archive:
        for name, path in paths.items():
            _add(archive, name, path)
    return content.getvalue()


def _add(archive: tarfile.TarFile, name: str, path: Path) -> None:
    if path.exists():
        archive.add(path, name, recursive=False)
    for child in sorted(path.iterdir()) if path.is_dir() else ():
        _add(archive, f"{name}/{child.name}", child)


def unpack(content: bytes, folder: Path) -> None:
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        archive.extractall(folder, filter="data")


def mirrored(path: Path, mirror: Path) -> Path:
    """The whole path is kept, so that files still find each other."""
    return mirror / os.path.abspath(path).lstrip("/")  # noqa: PTH100


def by_mirrored_name(paths: Iterable[Path], mirror: Path) -> dict[str, Path]:
    files = (file for path in paths for file in (files_in(path) if path.is_dir() else [path]))
    return {str(mirrored(file, mirror)): file for file in files}


def own_files(files: Iterable[Path]) -> list[Path]:
    """A program that lies on the PATH is each machine's own."""
    installed = set(map(Path, os.get_exec_path()))
    return [
        path
        for path in dict.fromkeys(files)
        if path.parent not in installed or not os.access(path, os.X_OK)
    ]


def moved_action(action: Action, mirror: Path) -> Action:
    match action:
        case Program():
            return replace(action, folder=mirrored(action.folder, mirror))
        case Call():
            return replace(
                action,
                folder=mirrored(action.folder, mirror),
                function=_moved(action.function, mirror),
            )
        case Load():
            return replace(action, path=mirrored(action.path, mirror))
        case Measure(how=Function() as function):
            return replace(action, how=_moved(function, mirror))
    return action


def _moved(function: Function, mirror: Path) -> Function:
    folder, file = (path and mirrored(path, mirror) for path in (function.folder, function.file))
    return replace(function, folder=folder, file=file)


def moved_stream(stream: Stream, mirror: Path) -> Stream:
    values = {
        port: {
            name: replace(value, path=mirrored(value.path, mirror))
            if isinstance(value, FileValue)
            else value
            for name, value in named.items()
        }
        for port, named in stream.values.items()
    }
    return replace(
        stream, values=values, files=tuple(mirrored(path, mirror) for path in stream.files)
    )
