"""Renew the manual's pictures. It needs the extra `dev`, and chromium.

With names, as in `python docs/screenshots.py loop report`, it renews only those.
"""

import contextlib
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import splashflow
from splashflow.api.examples import init

DOCS = Path(__file__).resolve().parent
_PATIENCE_MS = 600_000


@contextlib.contextmanager
def studio(page: Page, scratch: Path, example: str) -> Iterator[None]:
    """Open a copy of an example in the studio."""
    folder = scratch / example
    init(folder, example)
    words = [sys.executable, "-m", "splashflow", "studio", str(folder), "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        try:
            page.goto(server.stdout.readline())
            yield
        finally:
            server.terminate()


def settle(page: Page) -> None:
    page.locator(".app[aria-busy=false]:not(:has([aria-busy=true]))").wait_for()


def press(page: Page, name: str) -> None:
    settle(page)
    page.get_by_role("button", name=name, exact=True).click()


def photograph(page: Page, name: str) -> None:
    settle(page)
    page.mouse.move(0, 0)
    page.screenshot(path=DOCS / name)


def canvas(page: Page, scratch: Path) -> None:
    """Photograph the canvas and the join of the city example."""
    with studio(page, scratch, "city"):
        page.locator("[data-actor=combine] .title").click()
        photograph(page, "studio.png")
        press(page, "Edit the mapping")
        photograph(page, "studio-mapping.png")


def forms(page: Page, scratch: Path) -> None:
    """Photograph the forms of the pond's rain, and of its question of risk."""
    with studio(page, scratch, "pond"):
        page.get_by_role("tab", name="Actors").click()
        press(page, "Run it once")
        page.locator(".beside td").first.wait_for()
        page.get_by_text("Stop running it").wait_for(state="hidden")
        page.get_by_role("region", name="Input rain_args").evaluate("card => card.scrollIntoView()")
        photograph(page, "studio-actor.png")
        page.get_by_label("Workflow file").select_option("site.xml")
        page.get_by_role("tab", name="Experiment").click()
        page.get_by_label("Experiment", exact=True).select_option("risk.eml")
        page.get_by_role("region", name="Uncertain inputs").wait_for()
        photograph(page, "studio-experiment.png")


def loop(page: Page, scratch: Path) -> None:
    """Photograph the basin's loop after a short run."""
    with studio(page, scratch, "basin"):
        page.get_by_role("tab", name="Experiment").click()
        page.get_by_label("Replications of each").fill("3")
        page.get_by_role("tab", name="Workflow").click()
        press(page, "Run")
        page.locator("[data-state=finished]").wait_for()
        page.locator("[data-loop] b").click()
        photograph(page, "studio-loop.png")


def answer(page: Page, scratch: Path) -> None:
    """Photograph the answer of the epidemic's calibration."""
    with studio(page, scratch, "epidemic"):
        page.get_by_role("tab", name="Run").click()
        press(page, "Run")
        page.locator(".plots img").first.wait_for()
        page.wait_for_function("() => [...document.images].every(image => image.complete)")
        photograph(page, "studio-answer.png")


def report(page: Page, scratch: Path) -> None:
    """Photograph the report of the pond example."""
    workflow = DOCS.parent / "workflows/pond/workflow.xml"
    result = splashflow.run(workflow, replications=40, out=scratch)
    page.set_viewport_size({"width": 900, "height": 1420})
    page.goto(splashflow.write_report(result.directory).as_uri())
    page.screenshot(path=DOCS / "report.png")


if __name__ == "__main__":
    pictures = {take.__name__: take for take in (canvas, forms, loop, answer, report)}
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name in sys.argv[1:] or pictures:
            tab = browser.new_page(viewport={"width": 1440, "height": 820})
            tab.set_default_timeout(_PATIENCE_MS)
            pictures[name](tab, Path(scratch))
            tab.close()
