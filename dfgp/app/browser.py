"""Unseen parts of the page that speak for the browser: its size, its history, its connection."""

from typing import Any, ClassVar

import panel as pn
import param

CELL_HEIGHT = 760
UNSEEN: dict[str, Any] = {"sizing_mode": "stretch_width", "height": 0, "margin": 0}


class WindowSize(pn.reactive.ReactiveHTML):
    """Reports the browser window's size, from which maps get frames of true aspect."""

    size = param.List(default=[])

    _template = "<span id='probe'></span>"
    _scripts: ClassVar = {
        "render": """
            const report = () => { data.size = [window.innerWidth, window.innerHeight] }
            window.addEventListener('resize', () => {
              clearTimeout(state.timer)
              state.timer = setTimeout(report, 300)
            })
            report()"""
    }


class CellSize(WindowSize):
    """The same for a notebook, where the page has a cell's width and a fixed height."""

    _scripts: ClassVar = {
        "render": f"""
            const report = () => {{
              const width = view.el.offsetWidth
              if (width) data.size = [width, {CELL_HEIGHT}]
            }}
            new ResizeObserver(() => {{
              clearTimeout(state.timer)
              state.timer = setTimeout(report, 300)
            }}).observe(view.el)"""
    }


class History(pn.reactive.ReactiveHTML):
    """Panel's own `Location` does not hear of Back, and makes an entry of every change.

    Both lists end in a serial number, so that a repeat is a change too.
    """

    written = param.List(default=["", False, 0])  #: a query, and whether it is a new entry
    visited = param.List(default=[])  #: the query that Back or Forward led to

    _template = "<span id='probe'></span>"
    _scripts: ClassVar = {
        "render": """
            window.addEventListener('popstate', () => {
              data.visited = [location.search, state.serial = (state.serial ?? 0) + 1]
            })""",
        "written": """
            const [query, is_entry] = data.written
            const write = is_entry ? 'pushState' : 'replaceState'
            history[write](null, '', location.pathname + query)""",
    }


class Connection(pn.reactive.ReactiveHTML):
    """Once the server is lost it says so, and stops the controls, which would move to no effect."""

    _template = "<span id='probe'></span>"
    _scripts: ClassVar = {
        "render": """
            model.document.on_event('connection_lost', () => {
              if (state.banner) return
              for (const each of model.document.all_models) clearInterval(each._timer)
              for (const part of document.body.children) part.inert = true
              const banner = state.banner = document.createElement('div')
              banner.role = 'alert'
              banner.style.cssText = `position: fixed; inset: 0 0 auto; z-index: 9999;
                padding: 14px; font: 15px sans-serif; background: #8a1c14; color: white;
                box-shadow: 0 0 0 100vmax #fffa`
              banner.append('The connection to the server is lost, so this page no longer ' +
                'changes. Once the server runs again, reload. The address holds your settings. ')
              const reload = banner.appendChild(document.createElement('button'))
              reload.textContent = 'Reload'
              reload.onclick = () => location.reload()
              document.body.append(banner)
            })"""
    }
