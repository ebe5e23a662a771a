"""The studio starts programs, so it answers only its own page, and only from its own folder."""

import socket
from pathlib import Path

import pytest
from studio_support import Studio
from support import dataset, model, port, workflow

from splashflow.studio.routes import Calls

SECRET = "the outside secret"


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    home = tmp_path_factory.mktemp("guards")
    (home / "secret.xml").write_text(f"<workflow name='w'>{SECRET}</workflow>")
    (home / "secret.csv").write_text(f"y\n{SECRET}\n")
    for name in ("project", "project-too"):
        (home / name).mkdir()
        (home / name / "inside.xml").write_text("<workflow name='inside'/>")
    (home / "project/link.xml").symlink_to(home / "secret.xml")
    (home / "project/up").symlink_to(home)
    return home / "project"


@pytest.fixture(scope="module")
def studio(root):
    with Studio(root) as started:
        yield started


CALLS = [("POST", f"/api/{name}") for name in vars(Calls) if not name.startswith("_")]
ROUTES = [("GET", "/"), ("GET", "/static/studio.js"), ("GET", "/file?path=inside.xml")]
ROUTES += [("GET", "/archive?folder=results"), *CALLS]


def statuses(studio, **headers):
    return {
        studio.send(method, path, {"path": "inside.xml"}, **headers).status
        for method, path in ROUTES
    }


def test_it_listens_on_the_loopback_address_only(studio):
    tables = [Path("/proc/net", name) for name in ("tcp", "tcp6")]
    rows = [
        line.split()
        for table in tables
        if table.exists()
        for line in table.read_text().splitlines()
    ]
    listening = [
        row[1] for row in rows if row[3] == "0A" and row[1].endswith(f":{studio.port:04X}")
    ]
    assert listening == [f"0100007F:{studio.port:04X}"]
    assert studio.url == f"http://127.0.0.1:{studio.port}/?token={studio.token}"


def test_every_address_needs_the_token(studio):
    assert 403 not in statuses(studio)
    for token in (None, "", studio.token[:-1], studio.token + "x", "é"):
        assert statuses(studio, X_Token=token) == {403}
    assert statuses(studio, X_Token=None, Cookie=f"token={studio.token}") == {403}
    page = studio.send("GET", f"/?token={studio.token}", X_Token=None)
    assert page.status == 200
    assert page.getheader("Set-Cookie") is None


def test_each_start_has_a_token_of_its_own(studio, root):
    with Studio(root) as other:
        assert len(other.token) >= 32
        assert statuses(studio, X_Token=other.token) == {403}


def test_another_host_is_refused(studio):
    studio_port = studio.port
    for host in (
        "example.invalid",
        f"example.invalid:{studio_port}",
        f"127.0.0.1.example.invalid:{studio_port}",
        "127.0.0.1:1",
        "",
    ):
        assert statuses(studio, Host=host) == {403}
    assert 403 not in statuses(studio, Host=f"localhost:{studio_port}")


def test_another_origin_is_refused(studio):
    studio_origin = f"http://127.0.0.1:{studio.port}"
    for origin in (
        "http://example.invalid",
        "null",
        "http://127.0.0.1:1",
        f"{studio_origin}.example.invalid",
    ):
        assert statuses(studio, Origin=origin) == {403}
    assert 403 not in statuses(studio, Origin=studio_origin)
    assert studio.send("OPTIONS", "/api/run").getheader("Access-Control-Allow-Origin") is None


@pytest.mark.parametrize(
    "path",
    [
        "../secret.xml",
        "{home}/secret.xml",
        "link.xml",
        "up/secret.xml",
        "../project-too/inside.xml",
    ],
)
def test_nothing_outside_the_folder_is_read_or_written(studio, root, path):
    path = path.format(home=root.parent)
    before = {file: file.read_bytes() for file in root.parent.glob("*.*")}
    assert studio.send("GET", f"/file?path={path}").status == 403
    assert studio.send("GET", f"/archive?folder={path}").status == 403
    for name, key in (
        *((name, "workflow") for name in ("actor", "outputs", "copy_out", "join", "feeders")),
        *((name, "folder") for name in ("database", "query_database", "stop_query")),
        *((name, "path") for name in ("document", "text", "create", "save", "register")),
        *(
            (name, "workflow")
            for name in ("canvas", "palette", "mapping", "preview", "sample", "run", "design")
        ),
        *((name, "experiment") for name in ("experiment", "run")),
        *((name, "folder") for name in ("progress", "replication", "table", "report", "stop")),
    ):
        studio.call(name, 403, **{"workflow": "inside.xml", "text": "", key: path})
    for key in ("data", "fmu", "inputs", "outputs", "stdin"):
        studio.call("look", 403, subject={"name": "m", "command": "true", key: path})
    assert before == {file: file.read_bytes() for file in root.parent.glob("*.*")}


def test_no_other_way_leads_out(studio, root):
    assert studio.send("GET", "/static/../routes.py").status == 404
    assert studio.send("GET", "/static/..%2froutes.py").status == 404
    assert studio.send("GET", "/file?path=a%00b").status == 400
    assert "link.xml" not in studio.call("project")["workflow"]
    (root / "m.sadl").write_text(model("true", inputs=port("x", 'y datatype="string"')))
    (root / "number.sadl").write_text(dataset("y", location="../secret.csv"))
    (root / "text.sadl").write_text(dataset('y datatype="string"', location="../secret.csv"))
    (root / "port.sadl").write_text(model("true", inputs='<input name="x" sadl="../secret.xml"/>'))
    outside = '<actor name="far" sadl="../secret.xml"/>'
    (root / "w.xml").write_text(
        workflow("number", "text", "port", "m", links=["text m.x"], more=outside)
    )
    answers = [
        studio.send("POST", f"/api/{name}", {"workflow": "w.xml", "path": path, "port": "m.x"}).text
        for name in ("canvas", "document", "experiment", "mapping", "preview", "register")
        for path in ("w.xml", "number.sadl", "text.sadl")
    ]
    answers += [
        studio.send("POST", f"/api/{name}", {"workflow": "w.xml", "name": actor}).text
        for name in ("actor", "outputs", "copy_out")
        for actor in ("far", "number", "text", "port")
    ]
    assert "outside the project's folder" in answers[0]
    assert not [answer for answer in answers if SECRET in answer]
    assert not [p for p in root.glob("repository/**/*.*") if SECRET in p.read_text()]
    (root / "far.xml").write_text(
        "<workflow name='f'><actor name='m' sadl='one.sadl'/>"
        "<eml><experiment-directory>..</experiment-directory></eml></workflow>"
    )
    (root / "one.sadl").write_text(model("true"))
    studio.call("run", 403, workflow="far.xml")


def test_links_in_results_and_actors_lead_nowhere(project, tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "secret.csv").write_text(SECRET)
    project.chain()
    project.put("c.sadl", (project.root / "a.sadl").read_text())
    project.edit("workflow.xml", "<link", '<actor name="c" sadl="c.sadl"/><link')
    project.put("d.csv", "y\n1\n")
    (project.root / "actors").symlink_to(outside)
    for name in ("results.csv", "report.html", "database.json", "queries"):
        (project.root / f"with-{name}").mkdir()
        (project.root / f"with-{name}" / name).symlink_to(outside / "secret.csv")
    with Studio(project.root) as studio:
        for name in ("results.csv", "report.html"):
            assert studio.send("GET", f"/archive?folder=with-{name}").status == 403
        studio.call("database", 403, folder="with-database.json")
        for name in ("database.json", "queries"):
            studio.call("query_database", 403, folder=f"with-{name}")
        [document] = studio.call("canvas")["documents"]
        studio.call("join", 403, revision=document["revision"], source="c.out", port="b.x")
        studio.call("describe", 403, subject={"name": "d", "data": "d.csv"})
        studio.call("register", path="c.sadl")
        project.edit("workflow.xml", 'sadl="c.sadl"', 'ref="c" version="1"')
        studio.call("copy_out", 403, name="c")
    assert [path.name for path in outside.iterdir()] == ["secret.csv"]


def test_it_writes_only_descriptions(studio, root):
    (root / "model.py").write_text("")
    studio.call("create", 403, path="new.py")
    studio.call("save", 403, path="model.py", text="import os")
    studio.call("create", 400, path="inside.xml")
    assert (root / "inside.xml").read_text() == "<workflow name='inside'/>"


def test_a_models_html_can_run_no_script(studio, root):
    (root / "page.html").write_text("<script>1</script>")
    policy = studio.send("GET", "/file?path=page.html").getheader("Content-Security-Policy")
    assert policy.startswith("sandbox; default-src 'none'")
    assert "frame-ancestors 'none'" in studio.send("GET", "/").getheader("Content-Security-Policy")


def test_bad_requests_and_starts_are_refused_clearly(project, studio, root):
    assert studio.send("POST", "/api/save", [1]).status == 400
    assert studio.send("POST", "/api/save", {}, Content_Type="text/plain").status == 415
    assert studio.send("POST", "/api/_seen", {}).status == 404
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for words, message in (
            ([root, "--port", taken.getsockname()[1]], "cannot listen on port"),
            ([root / "absent"], "there is no folder"),
        ):
            assert message in project.cli("studio", *words, status=2).stderr
