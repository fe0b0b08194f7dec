import uuid

import pytest


@pytest.fixture
def name():
    """A stream's name that no other test has."""
    return uuid.uuid4().hex
