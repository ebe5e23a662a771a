"""Archives from another machine are unpacked whole, and only inside their folder."""

import io
import subprocess
import tarfile

import pytest

from splashflow.engine import shipping


def test_what_the_systems_tar_packs_keeps_its_contents_and_modes(project):
    script = project.put("run/deep/a.sh", "echo a")
    script.chmod(0o4555)
    (project.root / "run/second name").hardlink_to(script)
    (project.root / "run/empty").mkdir()
    shipping.unpack(subprocess.check_output(["tar", "chf", "-", "run"]), project.root / "back")
    for name in ("deep/a.sh", "second name"):
        copy = project.root / "back/run" / name
        assert (copy.read_text(), copy.stat().st_mode & 0o7777) == ("echo a", 0o755)
    assert (project.root / "back/run/empty").is_dir()


@pytest.mark.parametrize(
    ("name", "kind"), [("../outside", tarfile.REGTYPE), ("link", tarfile.SYMTYPE)]
)
def test_nothing_leads_outside_the_folder(project, name, kind):
    content = io.BytesIO()
    member = tarfile.TarInfo(name)
    member.type, member.linkname = kind, ".."
    with tarfile.open(fileobj=content, mode="w") as archive:
        archive.addfile(member)
    with pytest.raises(tarfile.TarError):
        shipping.unpack(content.getvalue(), project.root / "back")
    assert not list(project.root.iterdir())
