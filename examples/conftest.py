import pytest

from spasm.plugins import offers


@pytest.fixture(params=[offer.name for offer in offers()])
def target(request):
    """A test that takes this runs once for each target."""
    return request.param
