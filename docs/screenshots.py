"""Renew the README's pictures. It needs the extra `dev`, and chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import splashflow

DOCS = Path(__file__).resolve().parent
COMMAND = [sys.executable, "-m", "splashflow"]


def studio(page: Page, folder: Path) -> None:
    """Photograph the studio's canvas, with the city example open."""
    subprocess.run([*COMMAND, "init", folder, "--example", "city"], check=True)
    for name in ("pond/rain", "pond/pond", "queue/demand"):
        splashflow.Repository(folder / "repository").add(DOCS.parent / f"actors/{name}.sadl")
    words = [*COMMAND, "studio", str(folder), "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout is not None
        try:
            page.goto(server.stdout.readline())
            page.locator("[data-actor=combine] .title").click()
            page.get_by_text("Ninety days").wait_for()
            page.screenshot(path=DOCS / "studio.png")
        finally:
            server.terminate()


def report(page: Page, out: Path) -> None:
    """Photograph the report of the pond example."""
    result = splashflow.run(DOCS.parent / "workflows/pond/workflow.xml", replications=40, out=out)
    page.set_viewport_size({"width": 900, "height": 1365})
    page.goto(splashflow.write_report(result.directory).as_uri())
    page.screenshot(path=DOCS / "report.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        studio(browser.new_page(viewport={"width": 1440, "height": 820}), Path(scratch, "city"))
        report(browser.new_page(), Path(scratch))
