"""Serving the dashboard."""

import os
import secrets
import socket
import sys
import webbrowser
from collections import UserString
from pathlib import Path
from typing import Any

from dfgp import InputError
from dfgp.app import jobs, runs
from dfgp.app.request import Request
from dfgp.app.sources import Source

DEFAULT_PORT = 5006
_LOCAL = ("localhost", "127.0.0.1")


def serve(source: Source, host: str, port: int | None, password: str | None, browse: bool) -> None:
    """Serve at / until interrupted. Without a port, take the usual one or any that is free."""
    if password == "":
        raise InputError("--password is empty, which would let anyone in; give one, or omit it.")
    port = _free_port(host, port)
    try:
        runs.submit_run(source, Request(tuple(source.names)))  # it runs while Panel is imported
        import panel as pn

        from dfgp.app.shell import TITLE, visit

        names = _LOCAL if host in _LOCAL else [host]
        login: dict[str, Any] = {
            "basic_auth": UserString(password),  # Panel would read a file of that name, if a str
            "cookie_secret": secrets.token_hex(),
            "login_template": str(Path(__file__).with_name("login.html")),
        }
        server = pn.serve(
            {"/": lambda: visit(source).layout},
            address=host,
            port=port,
            websocket_origin=[f"{name}:{port}" for name in names],
            title=TITLE,
            show=False,
            start=False,
            verbose=False,
            **(login if password else {}),
        )
        _admit_tunnels(server)
        server.start()
        address = f"http://{host}:{port}/"
        print(f"The dashboard is at {address} (press Ctrl-C to stop)", flush=True)
        # With no display, Python would start a text browser in this terminal.
        if browse and (sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)):
            webbrowser.open(address)
        server.io_loop.start()
    except KeyboardInterrupt:
        pass
    finally:
        jobs.SHARED.abandon_all()


def _admit_tunnels(server: Any) -> None:
    """Through `ssh -L`, a page comes from another port of localhost than the one that we serve.

    A browser names that port in each request's Host, which no other site's page can set. Tornado
    lets such a page in by itself only from 6.6 on.
    """
    from tornado.web import OutputTransform

    application = server._tornado  # Bokeh has no public way to it

    class Admit(OutputTransform):
        def __init__(self, request: Any) -> None:
            if request.host_name in _LOCAL:
                port = request.host.partition(":")[2]
                if port.isdigit() or not port:
                    application.websocket_origins.add(f"{request.host_name}:{port or 80}")

    application.add_transform(Admit)


def _free_port(host: str, wanted: int | None) -> int:
    if host in ("", "0.0.0.0"):
        raise InputError("Give --host as the name or address that visitors will type.")
    for port in (DEFAULT_PORT, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((host, port)) as probe:
                return probe.getsockname()[1]
        except (OSError, OverflowError) as error:
            reason = getattr(error, "strerror", None) or error
    raise InputError(f"Cannot listen on {host}:{port} ({reason}); choose another --port or --host.")
