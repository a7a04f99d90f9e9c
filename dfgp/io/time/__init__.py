"""When was it seen? Times, periods, and the dates in names."""
