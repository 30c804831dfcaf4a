"""Who may see the monitor, and who may act through it."""

import ipaddress
import secrets
import socket
from collections.abc import Mapping
from urllib.parse import urlsplit

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """The token is the first part of the path. On loopback, a page without it can only look."""

    def __init__(self, url: str, *, is_public: bool) -> None:
        own = urlsplit(url)
        self._token, self._is_public = own.path.strip("/").encode(), is_public
        self._names = {"localhost", own.hostname}
        if is_public:
            self._names |= {socket.gethostname().lower() + ending for ending in ("", ".local")}

    def has_token(self, token: str) -> bool:
        """Tell whether this is the run's token."""
        return secrets.compare_digest(token.encode(errors="replace"), self._token)

    def objection(self, method: str, headers: Mapping[str, str], token: str) -> str | None:
        """Return why a request is refused, if it is."""
        host = headers.get("Host", "")
        if not self._is_ours(host):
            return "This is not a name of the monitor's machine."
        if headers.get("Origin", f"http://{host}") != f"http://{host}":
            return "The request comes from another site."
        if (token or self._is_public or method not in ("GET", "HEAD")) and not self.has_token(
            token
        ):
            return "This needs the address that the run printed."
        return None

    def _is_ours(self, host: str) -> bool:
        """Any other name may be a site that points its own name here. Any port may be a tunnel."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or self._is_public
        except ValueError:
            return False
