"""Tables of observations as people save them: delimited text, and .xlsx."""
