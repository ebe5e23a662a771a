"""A real studio process, and ways to speak to it."""

import http.client
import json
import re
import signal
import subprocess
from urllib.parse import parse_qs, urlsplit

from support import COMMAND, PATIENCE_SECONDS


class Studio:
    """A studio that serves the folder `root`, in a process that ends with the `with` block."""

    def __init__(self, root, *words):
        self.process = subprocess.Popen(
            [*COMMAND, "studio", str(root), "--no-browser", *words],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.url = self.process.stdout.readline().strip()
        assert self.url, self.process.stderr.read()
        parts = urlsplit(self.url)
        self.port = parts.port
        [self.token] = parse_qs(parts.query)["token"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.end()

    def end(self):
        """Stop it as Ctrl-C would, and check that it logged no traceback and no token."""
        if self.process.returncode is None:
            self.process.send_signal(signal.SIGINT)
            _, log = self.process.communicate(timeout=PATIENCE_SECONDS)
            assert "Traceback" not in log, log
            assert self.token not in log

    def send(self, method, path, body=None, **changed_headers):
        """Send a request as the page would, and return the response with its `text` read.

        A keyword sets a header, with _ for -. A header that is None is left out.
        """
        headers = {"X-Token": self.token, "Content-Type": "application/json"}
        for name, value in changed_headers.items():
            headers[name.replace("_", "-")] = value
        headers = {name: value for name, value in headers.items() if value is not None}
        content = None if body is None else json.dumps(body)
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        connection.request(method, path, content, headers)
        response = connection.getresponse()
        response.text = response.read().decode(errors="replace")
        connection.close()
        return response

    def call(self, name, status=200, /, **query):
        """Call a route of the API, check the status, and return the JSON."""
        response = self.send("POST", f"/api/{name}", query)
        assert response.status == status, response.text
        return json.loads(response.text)


def drag(page, source, target):
    """Drag with the mouse, as the canvas does not use the browser's own drag and drop."""
    source.hover()
    page.mouse.down()
    box = target.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=3)
    page.mouse.up()


def enter(page, label, text):
    """Type the text into the field with this label, and press Enter."""
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")


def go(page, screen):
    page.get_by_role("tab", name=screen).click()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def choose(page, label, text):
    """Choose the option with this text in the list with this label."""
    page.get_by_label(label, exact=True).select_option(label=text)


def settle(page):
    """Wait until every edit is saved, and the page shows the files as they are now."""
    page.locator(".app[aria-busy=false]:not(:has([aria-busy=true]))").wait_for()


def assert_no_xml(page):
    """Fail if the page shows an element, or an attribute with its value."""
    settle(page)
    assert not re.findall(r'</?[a-z][\w-]*[ />].*|\b\w+=".*', page.locator("body").inner_text())
