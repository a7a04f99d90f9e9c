"""Places and boxes as people type them, and as the page prints them."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dfgp
from dfgp.app.places import read_boxes, read_place, write_boxes
from dfgp.data.region import Region, format_lat, format_lon

HUNDREDTHS = st.integers(-8900, 8900).map(lambda n: n / 100)


@pytest.mark.parametrize(
    "text", ["150W 10N", "150°W, 10°N", "10n 150w", "-150 10", " −150,10 ", "150 W 10 N", "150W 10"]
)
def test_a_place_is_read_however_it_is_written(text):
    assert read_place(text) == (-150, 10)


@pytest.mark.parametrize("text", ["150", "150W 10E", "-150W 10", "10 150", "nan 0", "1 2 3", "1-2"])
def test_what_is_no_place_is_refused_with_an_example(text):
    with pytest.raises(dfgp.InputError, match="150W 10N"):
        read_place(text)


@given(HUNDREDTHS, HUNDREDTHS)
def test_what_the_page_prints_can_be_typed(half_lon, lat):
    lon = 2 * half_lon
    assert read_place(f"{format_lon(lon)}, {format_lat(lat)}") == pytest.approx((lon, lat))
    region = Region(lon, lon + 20, lat, lat + 0.5)
    (box,) = read_boxes(str(region))
    assert box == pytest.approx(region)
    assert read_boxes(write_boxes([box, box])) == [box, box]


def test_swapped_sides_are_refused_and_a_box_across_the_date_line_is_not():
    with pytest.raises(dfgp.InputError, match=r"340° round.*Swap.*give 540"):
        read_boxes("200 180 0 5")
    assert read_boxes("200 540 0 5\n170 -170 0 5") == [(200, 540, 0, 5), (170, 190, 0, 5)]
