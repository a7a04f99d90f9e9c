"""Driving the dashboard and JupyterLab in Chromium, for the tests and the benchmark.

Run as a script, it exits with 0 if there is a browser to use.
"""

import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

DFGP = sys.executable, "-m", "dfgp"
LAB = sys.executable, Path(__file__).parent.parent / "scripts" / "lab.py"
PATIENCE_MS = int(os.environ.get("DFGP_PATIENCE_MS", 90_000))
_BROWSERS = ("chromium", "chromium-browser", "google-chrome")
_QUIET = ("--disable-gpu", "--disable-quic", "--disable-background-networking")
# For each new window, Chromium would load its address bar's pop-ups, as costly as our page.
# This list takes the place of Playwright's, so it repeats those that bear on input or the network.
_UNUSED_FEATURES = (
    "WebUIOmniboxPopup,WebUIOmniboxAimPopup,WebUIOmniboxFullPopup,SpareRendererForSitePerProcess,"
    "PaintHolding,DestroyProfileOnBrowserClose,AvoidUnnecessaryBeforeUnloadCheckSync,HttpsUpgrades,"
    "AimEnabled,LensOverlay,MediaRouter,NetworkTimeServiceQuerying,OptimizationHints,"
    "PreconnectToSearch,Translate"
)
# Each map's drawn image, colour limits, ranges and place in the window.
_MAPS = """() => [...Bokeh.index.all_views()]
  .filter(view => view.model.name == 'map' && view.el.checkVisibility())
  .map(view => {
    const plot = view.model
    const image = plot.renderers.find(r => r.glyph?.type == 'Image')
    const values = image.data_source.data.image[0]
    let sum = 0, count = 0
    for (const value of values) if (!isNaN(value)) { sum += value; count++ }
    const boxes = plot.renderers.find(r => r.glyph?.type == 'Quad')?.data_source
    const outer = view.canvas_view.el.getBoundingClientRect(), frame = view.frame.bbox
    return {
      sum, count, shape: values.shape,
      limits: [image.glyph.color_mapper.low, image.glyph.color_mapper.high],
      x: [plot.x_range.start, plot.x_range.end], y: [plot.y_range.start, plot.y_range.end],
      frame: [outer.x + frame.x, outer.y + frame.y, frame.width, frame.height],
      boxes: [...boxes?.data.left ?? []]
        .map((_, n) => ['left', 'right', 'bottom', 'top'].map(side => boxes.data[side][n])),
      selected: [...boxes?.selected.indices ?? []],
      drawing: plot.toolbar.tools.some(tool => tool.type == 'BoxEditTool' && tool.active),
      centres: plot.renderers.find(r => r.data_source.columns().includes('size'))
        .data_source.get_length(),
    }
  })"""
_BAR_LABELS = """() => [...Bokeh.index.all_views()]
  .filter(view => view.model.type == 'ColorBar')
  .map(({_axis_view: axis}) => axis.compute_labels(axis.tick_coords.major[1]).items)
  .map(labels => labels.map(label => +label.text.replace('−', '-')))"""
_ALL = """const all = (root, found = []) => {
    for (let e = root.firstElementChild; e; e = e.nextElementSibling) {
      if (e.tagName == 'STYLE' || e.tagName == 'LINK') continue  // which are most of them
      found.push(e)
      if (e.shadowRoot) all(e.shadowRoot, found)
      all(e, found)
    }
    return found
  }"""
# The maps, what is said above them, and whether a run is under way. The server changes these one
# after another, so only one look at all of them shows the page as it ever was.
_LOOK = f"""() => {{
  {_ALL}
  const shown = selector => parts.filter(e => e.matches(selector) && e.checkVisibility())
  const parts = all(document)
  let maps = []
  try {{ maps = ({_MAPS})() }} catch {{}}
  return {{
    maps,
    marks: shown('.mark').map(e => e.shadowRoot.lastChild.innerText).filter(Boolean),
    is_busy: shown('button').some(e => e.innerText == 'Cancel'),
  }}
}}"""
_KEEP_LOOKS = f"""() => {{
  window.looks = []
  for (const page of Bokeh.documents)
    page.on_change(() => setTimeout(() => looks.push(({_LOOK})())))
}}"""
_CAVEATS = {"Not mapped yet", "Provisional", "Earlier settings"}
# Whatever passes the window's right edge, scrolls sideways, or lies over another control or chart.
_MISFITS = """() => {
  ALL
  const shown = all(document).filter(e => e.checkVisibility()), found = []
  const name = e => `${e.tagName} ${e.className} ${e.innerText ?? ''}`.slice(0, 60)
  for (const e of shown) {
    const scrolls = ['auto', 'scroll'].includes(getComputedStyle(e).overflowX)
    if ((scrolls || e.tagName == 'HTML') && e.scrollWidth > e.clientWidth + 1) found.push(name(e))
  }
  const parts = shown.filter(e => e.matches('button, select, input, table, .bk-Figure, .mark'))
    .map(e => [e, e.getBoundingClientRect()]).filter(([, box]) => box.width && box.height)
  parts.forEach(([e, a], n) => {
    if (a.right > innerWidth + 1) found.push(name(e))
    for (const [other, b] of parts.slice(0, n))
      if (Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2 &&
          Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2)
        found.push(`${name(e)} over ${name(other)}`)
  })
  return found
}""".replace("ALL", _ALL)
_FOCUSED = """() => {
  let e = document.activeElement
  while (e.shadowRoot?.activeElement) e = e.shadowRoot.activeElement
  return [e.labels?.[0]?.textContent, e.innerText, ...e.getRootNode().host?.classList ?? []]
}"""
# Bokeh takes a button that is down for 0.3 s for a long press, as a drag's is on a busy machine.
_NO_LONG_PRESS = "() => { Bokeh.require('core/ui_gestures').UIGestures.press_threshold = 1e9 }"
_KERNEL_IS_IDLE = """() =>
  window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status == 'idle'"""
_RUN_ALL = """patience => Promise.race([
  jupyterapp.commands.execute('notebook:run-all-cells'),
  new Promise((_, fail) => setTimeout(() => fail('the notebook never finished'), patience)),
])"""
_SCROLL = """words => {
  const notebook = jupyterapp.shell.currentWidget.content
  const cell = notebook.widgets.find(({model}) =>
    model.type == 'code' && model.sharedModel.source.includes(words))
  return notebook.scrollToCell(cell, 'start')
}"""
_CELL_ERRORS = """() => jupyterapp.shell.currentWidget.model.toJSON().cells
  .flatMap(cell => cell.outputs ?? []).filter(output => output.output_type == 'error')"""


def find_chromium(playwright):
    found = os.environ.get("DFGP_CHROMIUM") or next(
        filter(None, map(shutil.which, _BROWSERS)), None
    )
    own = playwright.chromium.executable_path
    return found or (own if Path(own).exists() else None)


@contextmanager
def chromium():
    """A browser, or None if there is none."""
    from playwright.sync_api import sync_playwright  # the quick tests do without it

    with sync_playwright() as playwright:
        path = find_chromium(playwright)
        flags = *_QUIET, f"--disable-features={_UNUSED_FEATURES}"
        yield path and playwright.chromium.launch(executable_path=path, args=flags)


@contextmanager
def interruptible():
    """Processes started here heed Ctrl-C, which a shell's background job passes on as ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def serving(*command, after=(), **options):
    """Run a server on a free port of this machine, and give its address."""
    with socket.create_server(("localhost", 0)) as probe:
        port = probe.getsockname()[1]
    with interruptible():
        server = subprocess.Popen(list(map(str, [*command, "--port", port, *after])), **options)
    try:
        for _ in range(PATIENCE_MS // 50):
            with socket.socket() as probe:
                if server.poll() is not None or not probe.connect_ex(("localhost", port)):
                    break
            time.sleep(0.05)
        assert server.poll() is None, "the server stopped"
        yield f"http://localhost:{port}/"
    finally:
        server.send_signal(signal.SIGINT if os.name == "posix" else signal.SIGTERM)
        try:
            server.wait(30)
        finally:
            server.kill()


class Look(NamedTuple):
    """The page at one instant."""

    maps: list
    marks: list
    is_busy: bool

    @property
    def has_caveat(self):
        return any(mark.split(",")[0] in _CAVEATS for mark in self.marks)


class Visitor:
    """One person's page. Errors, and requests to anywhere else, are collected in `faults`."""

    def __init__(self, browser, address, size=(1440, 900)):
        self.context = browser.new_context(viewport={"width": size[0], "height": size[1]})
        self.page, self.faults = self.context.new_page(), []
        self.page.set_default_timeout(PATIENCE_MS)
        home = re.match(r"http://[^/]+/", address)[0]

        def refuse(route):
            self.faults.append(f"outside request: {route.request.url}")
            route.abort()

        self.context.route(re.compile(f"^(?!{re.escape(home)}|blob:|data:)"), refuse)
        self.page.on("pageerror", lambda error: self.faults.append(f"page error: {error}"))
        self.page.on("console", lambda m: m.type == "error" and self.faults.append(m.text))
        self.page.goto(address)

    def maps(self):
        return self.page.evaluate(f"() => {{ try {{ return ({_MAPS})() }} catch {{ return [] }} }}")

    def bar_labels(self):
        return self.page.evaluate(_BAR_LABELS)

    def until(self, condition):
        """Wait for a condition to give something true, and return that."""
        start = time.monotonic()
        while not (result := condition()):
            assert not self.faults, self.faults
            waited_ms = 1000 * (time.monotonic() - start)
            assert waited_ms < PATIENCE_MS, f"the page never got there: {self.text('notice')}"
            # Looking costs processor time, which a long wait should leave to the server.
            self.page.wait_for_timeout(min(40 + waited_ms / 5, 500))
        return result

    def look(self):
        return Look(**self.page.evaluate(_LOOK))

    @contextmanager
    def watching(self):
        """Gives a list, which at the end holds a look at the page after each of its changes."""
        self.page.evaluate(_KEEP_LOOKS)
        yield (looks := [])
        looks += (Look(**each) for each in self.page.evaluate("looks"))

    def drawn(self, count=4):
        """The maps, once there are this many, none has a caveat, and no run is under way."""

        def final():
            look = self.look()
            return len(look.maps) == count and not (look.is_busy or look.has_caveat) and look.maps

        return self.until(final)

    def marks(self):
        return self.look().marks

    def is_busy(self):
        return self.look().is_busy

    def changed(self, before, panel=2):
        """The maps, once this one has other values. Those after it may not have followed yet."""

        def differ():
            maps = self.maps()
            return len(maps) == len(before) and maps[panel]["sum"] != before[panel]["sum"] and maps

        return self.until(differ)

    def text(self, name):
        return self.page.locator(f".{name}").evaluate_all(
            "all => all.map(e => e.shadowRoot.querySelector(':host > div')?.innerText).join('')"
        )

    def reads(self, name, words):
        return self.until(lambda: words in (text := self.text(name)) and text)

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def scroll_to_cell(self, words):
        """JupyterLab lays out only the cells that are in view."""
        self.page.evaluate(_SCROLL, words)

    def tab(self, label):
        self.press(label)

    def nudge(self, slider, key="ArrowRight"):
        handle = self.page.locator(f".{slider} .noUi-handle").first
        handle.wait_for()
        handle.press(key)

    def tab_to(self, name, key):
        """Press Tab until the control of this label or class has the focus, and then a key."""

        def arrived():
            self.page.keyboard.press("Tab")
            return name in self.page.evaluate(_FOCUSED)

        start = time.monotonic()
        while not arrived():
            assert time.monotonic() - start < PATIENCE_MS / 1000, f"no key reaches {name}"
        self.page.keyboard.press(key)

    def misfits(self):
        return self.page.evaluate(_MISFITS)

    def point(self, lon, lat, panel=2):
        shown = self.maps()[panel]
        (west, east), (south, north), (x, y, width, height) = (
            shown[k] for k in ("x", "y", "frame")
        )
        return x + width * (lon - west) / (east - west), y + height * (north - lat) / (
            north - south
        )

    def click(self, lon, lat):
        self.page.evaluate(_NO_LONG_PRESS)
        self.page.mouse.click(*self.point(lon, lat))

    def drag(self, start, end, shift=False):
        start, end = self.point(*start), self.point(*end)
        self.page.evaluate(_NO_LONG_PRESS)
        if shift:
            self.page.keyboard.down("Shift")
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=8)
        self.page.mouse.up()
        self.page.keyboard.up("Shift")

    def upload(self, *files):
        self.tab("Files")
        if self.text("upload"):  # so that the last choice's news is not taken for this one's
            self.page.locator("input[type=file]").set_input_files([])
            self.reads("upload", "No files")
        self.page.locator("input[type=file]").set_input_files(files)
        self.reads("upload", f"{sum(file.stat().st_size for file in files) / 1e6:.1f} MB received")
        self.press("Open these files")

    def download(self, label, folder):
        with self.page.expect_download() as started:
            self.page.get_by_text(label).click()
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path


@contextmanager
def notebook_run(browser, notebook, home, size=(1440, 900)):
    """A visitor who has run a whole notebook in JupyterLab, whose settings go under `home`."""
    folders = "JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"
    env, token = os.environ | dict.fromkeys(folders, str(home)), secrets.token_hex()
    options = "--no-browser", "-y", f"--IdentityProvider.token={token}"
    with serving(*LAB, notebook.parent, *options, "--expose-app-in-browser", env=env) as address:
        visitor = Visitor(browser, f"{address}lab/tree/{notebook.name}?token={token}", size)
        try:
            visitor.page.wait_for_function(_KERNEL_IS_IDLE)
            visitor.page.evaluate(_RUN_ALL, 5 * PATIENCE_MS)
            errors = visitor.page.evaluate(_CELL_ERRORS)
            assert not errors, [(error["ename"], error["evalue"]) for error in errors]
            yield visitor
            assert not visitor.faults, visitor.faults
        finally:
            visitor.context.close()


if __name__ == "__main__":
    from playwright.sync_api import sync_playwright

    with sync_playwright() as session:
        sys.exit(not find_chromium(session))
