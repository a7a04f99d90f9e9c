"""The length that a NetCDF-3 header promises. The library reads missing bytes as zeros."""

import math
from typing import BinaryIO

_ITEM_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # by type code


def promised_length(file: BinaryIO) -> int:
    """Where the last value ends, in any of the three classic formats."""
    version = file.read(4)[3]
    count_bytes, offset_bytes = (8 if version == 5 else 4), (4 if version == 1 else 8)

    def number(size: int = count_bytes) -> int:
        if len(raw := file.read(size)) < size:
            raise EOFError("the header is cut short")
        return int.from_bytes(raw)

    def skip(item_bytes: int) -> None:
        file.seek(_padded(number() * item_bytes), 1)

    def entries() -> range:
        number(4)  # the tag of the list
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip(1)
            skip(_ITEM_BYTES[number(4)])

    records = number()
    lengths = []
    for _ in entries():
        skip(1)
        lengths.append(number())
    skip_attributes()

    ends, in_record = [0], []
    for _ in entries():
        skip(1)
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _ITEM_BYTES[number(4)] * math.prod(filter(None, shape))
        number()  # the size again, which overflows for large variables
        end = number(offset_bytes) + size
        if 0 in shape:  # the record dimension
            in_record.append((end, size))
        else:
            ends.append(end)
    is_stream = records == 256**count_bytes - 1
    if in_record and records and not is_stream:
        sizes = [size for _, size in in_record]
        stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends += [end + stride * (records - 1) for end, _ in in_record]
    return max(ends)


def _padded(size: int) -> int:
    return size + -size % 4
