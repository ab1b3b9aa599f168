import contextlib

import pytest

from burstwatch.agent.sources.live import open_sources
from burstwatch.config.sources import SourceSettings
from tests.network import Network


@pytest.fixture
def network():
    with Network(nat=True) as made:
        yield made


@pytest.fixture
def opened():
    """Opens a source from settings, on a host of the test network or here, and closes it after the test."""
    with contextlib.ExitStack() as stack:

        def open_source(host=None, **settings):
            with host.inside() if host else contextlib.nullcontext():
                return stack.enter_context(contextlib.closing(open_sources(SourceSettings(**settings))))

        yield open_source
