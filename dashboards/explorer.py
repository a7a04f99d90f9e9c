"""The dfgp dashboard, for `panel serve dashboards/explorer.py [--args INPUT...]`."""

import sys

from dfgp.app.shell import TITLE, visit

visit(sys.argv[1:]).layout.servable(title=TITLE)
