"""The marker ``posix``. It is here so that the plugins' tests have it too."""

import os

import pytest


def pytest_runtest_setup(item):
    if os.name != "posix" and (mark := item.get_closest_marker("posix")):
        missing = f"needs POSIX, for {mark.args[0]}"
        (pytest.fail if os.environ.get("ECGBIO_REQUIRE_DATA") else pytest.skip)(missing)
