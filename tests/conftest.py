import compileall
import shutil

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("support", "studio_support")

from studio_support import Studio  # noqa: E402
from support import REPOSITORY, Project, needs  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile the package once, or each worker process might, as workers write no bytecode."""
    if not hasattr(session.config, "workerinput"):  # which only xdist's own workers have
        compileall.compile_dir(REPOSITORY / "splashflow", quiet=1)


@pytest.fixture
def project(tmp_path, monkeypatch):
    root = tmp_path / "my project"
    root.mkdir()
    monkeypatch.chdir(root)
    return Project(root)


@pytest.fixture
def studio(project):
    with Studio(project.root) as started:
        yield started


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright is open, it keeps an event loop in this thread."""
    needs(shutil.which("chromium"), "chromium")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser):
    """It fails the test if a script fails, or if anything is asked of another host."""
    context, faults = browser.new_context(viewport={"width": 1360, "height": 820}), []
    own = context.new_page()
    own.on("pageerror", lambda error: faults.append(str(error)))
    own.on("console", lambda said: "Content Security" in said.text and faults.append(said.text))
    local = ("http://127.0.0.1:", "data:", "file:")
    own.on("request", lambda request: request.url.startswith(local) or faults.append(request.url))
    yield own
    context.close()
    assert not faults
