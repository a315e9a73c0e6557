from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture
def shared():
    """The reference answers, which lie beside the checkout and are not part of it."""
    if not (SHARED / "reference").is_dir():
        pytest.skip("no reference data beside the checkout")
    return SHARED
