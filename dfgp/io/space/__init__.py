"""Where was it seen? Axes, projections, footprints and masks."""
