"""Other people's data sets, read from beside the checkout when they are there."""

from pathlib import Path

import pytest

PUBLIC = Path(__file__).resolve().parents[2] / "shared" / "public"


def public(name):
    path = PUBLIC / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with degjax")
    return path
