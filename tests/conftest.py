"""The fixtures and settings that all tests share."""

import compileall
import gc
import shutil

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("support", "studio_support")

from studio_support import Studio  # noqa: E402
from support import PATIENCE_SECONDS, REPOSITORY, Project, needs  # noqa: E402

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


def pytest_collection_finish():
    """Collect garbage seldom, and never among the many objects that imports have made."""
    gc.freeze()
    gc.set_threshold(100_000)


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An empty project in the working directory. Its path has a space, to try all quoting."""
    root = tmp_path / "my project"
    root.mkdir()
    monkeypatch.chdir(root)
    return Project(root)


@pytest.fixture
def studio(project):
    """A running studio that serves the project's folder."""
    with Studio(project.root) as started:
        yield started


@pytest.fixture(scope="module")
def browser():
    """Chromium, for one module's tests.

    It cannot last the session, because Playwright keeps an event loop in this thread while open.
    """
    needs(shutil.which("chromium"), "chromium")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=1000 * PATIENCE_SECONDS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def page(browser):
    """A browser tab. The test fails if a script in it fails, or asks anything of another host."""
    faults = []

    def check_message(message):
        if "Content Security" in message.text:
            faults.append(message.text)

    def check_request(request):
        if not request.url.startswith(("http://127.0.0.1:", "data:", "file:")):
            faults.append(request.url)

    context = browser.new_context(viewport={"width": 1360, "height": 820})
    context.set_default_timeout(1000 * PATIENCE_SECONDS)
    tab = context.new_page()
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("console", check_message)
    tab.on("request", check_request)
    yield tab
    context.close()
    assert not faults
