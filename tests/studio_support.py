"""A real studio process, and ways to speak to it."""

import http.client
import json
import signal
import subprocess
from urllib.parse import parse_qs, urlsplit

from support import COMMAND


class Studio:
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
        self.port, [self.token] = parts.port, parse_qs(parts.query)["token"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.end()

    def end(self):
        if self.process.returncode is None:
            self.process.send_signal(signal.SIGINT)
            _, said = self.process.communicate(timeout=60)
            assert "Traceback" not in said, said
            assert self.token not in said

    def send(self, method, path, body=None, **headers):
        """A header that is None is left out."""
        usual = {"X-Token": self.token, "Content-Type": "application/json"}
        own = usual | {name.replace("_", "-"): value for name, value in headers.items()}
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        content = None if body is None else json.dumps(body)
        connection.request(method, path, content, {k: v for k, v in own.items() if v is not None})
        response = connection.getresponse()
        response.text = response.read().decode(errors="replace")
        connection.close()
        return response

    def call(self, name, status=200, **query):
        response = self.send("POST", f"/api/{name}", query)
        assert response.status == status, response.text
        return json.loads(response.text)


def drag(page, source, target):
    """With the mouse, as the canvas does not use the browser's own dragging."""
    source.hover()
    page.mouse.down()
    box = target.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=3)
    page.mouse.up()


def enter(page, label, text):
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")
