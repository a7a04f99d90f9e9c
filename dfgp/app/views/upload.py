"""Sending a visitor's files to the server in pieces."""

import base64
from collections.abc import Callable
from typing import ClassVar

import panel as pn
import param

from dfgp.app.uploads import MAX_UPLOAD_MB


class Upload(pn.reactive.ReactiveHTML):
    """The browser's own chooser, which also takes dropped files.

    Panel's `FileInput` sends them in one message, which the websocket limits to 20 MB. The library
    behind its `FileDropper` works on every frame for as long as the page is open.
    """

    piece = param.List(default=[])  #: its number, the bytes in all, its file's name, its content
    received = param.Integer(0)  #: the number of the last piece, upon which the next is sent
    news = param.String()
    emptied = param.Integer(0)  #: how often the chooser has been told to forget its files

    _template = (
        "<input id='chooser' type='file' multiple aria-label='Your files' style='width:100%'/>"
    )
    _scripts: ClassVar = {
        "render": """
            chooser.onchange = async () => {
              const files = [...chooser.files], step = 2 ** 20, turn = state.turn = {}
              const total = files.reduce((sum, file) => sum + file.size, 0)
              const send = (...rest) => new Promise(resolve => {
                state.resolve = resolve
                data.piece = [state.number = (state.number ?? data.received) + 1, total, ...rest]
              })
              const encoded = blob => new Promise(resolve => {
                const reader = new FileReader()
                reader.onloadend = () => resolve(reader.result?.split(',')[1] ?? '')
                reader.readAsDataURL(blob)
              })
              if (!await send(null, '')) return
              for (const [n, file] of files.entries()) {
                const is_twin = files.some((other, m) => m != n && other.name == file.name)
                const name = is_twin ? `${n + 1}/${file.name}` : file.name
                for (let start = 0; start < Math.max(file.size, 1); start += step) {
                  const content = await encoded(file.slice(start, start + step))
                  if (state.turn !== turn || !await send(name, content)) return
                }
              }
              await send(null, 'end')
            }""",
        "emptied": "chooser.value = ''",
        "received": "if (Math.abs(data.received) == state.number) state.resolve(data.received > 0)",
    }

    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        self._arriving: dict[str, bytearray] = {}
        self._is_sending = False
        #: Gets the files once all have come, and none when another choice begins.
        self.on_files: Callable[[dict[str, bytes]], None] = lambda _: None

    def forget(self) -> None:
        """Show no choice, unless a new one is on its way."""
        if self.news and not self._is_sending:
            self.param.update(news="", emptied=self.emptied + 1)

    @param.depends("piece", watch=True)
    def _receive(self) -> None:
        """A piece with no name starts or ends a choice. A negative receipt stops the sending."""
        number, total, name, content = self.piece
        if name is not None:
            self._arriving.setdefault(str(name), bytearray()).extend(base64.b64decode(content))
        size = sum(map(len, self._arriving.values()))
        if name is None:
            is_whole = bool(content) and size == total
            files = {n: bytes(received) for n, received in self._arriving.items() if is_whole}
            self._arriving = {}
            size = 0
            self._is_sending = not content
            self.on_files(files)
        # What has come counts too, since a changed page could say any total.
        if max(total, size) > MAX_UPLOAD_MB * 1e6:
            self._arriving = {}
            number = -number
            news = f"That is over {MAX_UPLOAD_MB} MB; name the files on the command line instead."
        elif name is None and content:
            news = f"{total / 1e6:.1f} MB received." if files else "No files were received."
        else:
            news = f"Sending: {size / 1e6:.0f} of {total / 1e6:.0f} MB…"
        self.param.update(received=number, news=news)
