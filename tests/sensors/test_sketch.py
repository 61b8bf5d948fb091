"""The example sketch's pins, against each chip's data sheet."""

import re
from pathlib import Path

import pytest

SKETCH = Path(__file__).parents[2] / "examples" / "ad8232" / "ad8232.ino"
# The inputs of ADC1; and the pins that serve neither the memory, nor USB, nor booting.
CHIPS = {
    "ESP32": (range(32, 40), {4, 13, 14, 18, 19, 21, 22, 23, 25, 26, 27, *range(32, 40)}),
    "ESP32S3": (range(1, 11), {1, 2, *range(4, 19), 21}),
    "ESP32C3": (range(5), {0, 1, 3, 4, 5, 6, 7, 10}),
}


@pytest.mark.parametrize("chip", CHIPS)
def test_the_pins_exist_and_are_free(chip):
    defined = {"ESP32", f"CONFIG_IDF_TARGET_{chip}"}
    branches = re.findall(
        r"(?s)#(?:el)?if defined\((\w+)\).*?const int ([^;]*)", SKETCH.read_text()
    )
    pins = next(pins for macro, pins in branches if macro in defined)
    ecg, *leads_off = map(int, re.findall(r"= (\d+)", pins))
    analogue, free = CHIPS[chip]
    assert ecg in analogue
    assert len({ecg, *leads_off} & free) == 3
