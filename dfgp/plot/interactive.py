"""HoloViews, with its Bokeh backend switched on."""

import holoviews as hv

hv.extension("bokeh", logo=False)
# Without a graphics card WebGL is emulated, and a change of day then takes seconds.
hv.renderer("bokeh").webgl = False

__all__ = ["hv"]
