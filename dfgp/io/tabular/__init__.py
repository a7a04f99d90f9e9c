"""Tables of observations as people save them: delimited text, gzipped or not, and .xlsx."""

from dfgp.io.tabular.read import read_table
from dfgp.io.tabular.recognise import looks_like_table

__all__ = ["looks_like_table", "read_table"]
