"""Where the command's server listens, and how the user is told."""

import errno
import os
import secrets
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar
from urllib.parse import quote

_USUAL_PORTS = range(8888, 8938)


class Refusal(Exception):
    """Why the command does not start, and what to do about it."""


def _token() -> str:
    return os.environ.get("JUPYTER_TOKEN") or secrets.token_hex(24)


@dataclass(frozen=True)
class Listening:
    port: int
    open_browser: bool
    token: str = field(default_factory=_token, repr=False)
    ip: ClassVar[str] = "127.0.0.1"

    def with_token(self, address: str) -> str:
        return f"{address}?token={quote(self.token, safe='')}"

    def announce(self, address: str, document: Path) -> None:
        opening = "If no browser opens, paste this address into one" if self.open_browser else "Open this address"
        print(
            f"crstats is running on {document}\n{opening}:\n\n    {self.with_token(address)}\n\n"
            "Keep this window open while you work. Ctrl+C stops crstats.",
            flush=True,
        )


def free_port(wanted: int | None) -> int:
    """The wanted port, where 0 is any, or else the first free one from Jupyter's usual."""
    for port in [*_USUAL_PORTS, 0] if wanted is None else [wanted]:
        try:
            with socket.create_server((Listening.ip, port)) as probe:
                return probe.getsockname()[1]
        except OSError as error:
            reason = "is in use" if error.errno == errno.EADDRINUSE else f"cannot be used ({error.strerror})"
    raise Refusal(f"Port {port} {reason}. Choose another, or leave out --port to take a free one.")
