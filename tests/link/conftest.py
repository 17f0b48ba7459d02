import pytest

from tests.link.helpers import framework


@pytest.fixture
def fw():
    return framework()
