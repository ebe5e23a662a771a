"""The checks that keep other users and other web pages away from the studio.

The token is never a cookie, which a browser would send to every other port of this machine.
"""

import secrets
from dataclasses import dataclass

from flask import Request, Response
from werkzeug.exceptions import Forbidden

# The content security policy of the studio's page.
_PAGE_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
# The policy of a project's files. A model may write HTML or SVG, which is shown with no script and
# as if from another origin.
FILE_POLICY = (
    "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
)


@dataclass(frozen=True)
class Guard:
    """The port that the studio listens on, and the secret that every request must carry."""

    port: int
    token: str

    def admit(self, request: Request) -> None:
        """Raise Forbidden unless the request's host, origin and token are the studio's."""
        host = request.headers.get("Host", "")
        if host not in (f"127.0.0.1:{self.port}", f"localhost:{self.port}"):
            raise Forbidden("the studio answers only as 127.0.0.1 or localhost, on its own port")
        if request.headers.get("Origin") not in (None, f"http://{host}"):
            raise Forbidden("the studio answers only its own pages")
        given = request.headers.get("X-Token") or request.args.get("token", "")
        if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
            raise Forbidden(
                "the token is missing or wrong: open the whole address that the studio printed"
            )

    def harden(self, response: Response) -> Response:
        """Add the security headers to a response."""
        response.headers.setdefault("Content-Security-Policy", _PAGE_POLICY)
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cache-Control"] = "no-store"
        return response
