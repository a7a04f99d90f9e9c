"""Python, the command line and the dashboard fill one record of reading options."""

import argparse
import inspect
from dataclasses import fields

import pytest

import dfgp
from dfgp.app.uploads import FIELDS
from dfgp.cli import shared
from dfgp.io.options import ReadingOptions

DEFAULTS = {each.name: each.default for each in fields(ReadingOptions) if each.compare}


@pytest.mark.parametrize("function", [dfgp.open_instrument, dfgp.open_instruments])
def test_the_keywords_and_their_defaults_are_the_records(function):
    _, *others = inspect.signature(function).parameters.values()
    assert {each.name: each.default for each in others if each.name != "name"} == DEFAULTS


def test_the_command_line_fills_every_field():
    parser = argparse.ArgumentParser()
    shared.add_input_arguments(parser)
    assert shared.reading_options(parser.parse_args(["a.nc"])) == ReadingOptions()
    words = (
        "a.nc --bbox 170 -170 0 5 --variable t --units K --footprint AMSR2=25km --quality low "
        "--passes night --no-bias-correction --composites --skip-corrupt --date-order dmy "
        "--date 2021-06-01 --position 1 2 --crs EPSG:4326 --mask none --missing 0 "
        "--valid-range -2 35 --scale-factor 0.1 --add-offset 3 --transform log10"
    )
    options = shared.reading_options(parser.parse_args(words.split()))
    assert {"region", *options.keywords()} == set(DEFAULTS)
    assert (options.region, options.footprint_km) == ((170, 190, 0, 5), {"AMSR2": 25})
    assert ReadingOptions.of(options.region, **options.keywords()) == options


def test_the_dashboards_fields_are_among_the_records():
    assert set(FIELDS) < set(DEFAULTS)
