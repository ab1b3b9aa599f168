from tests.agent.service.conftest import site  # noqa: F401
from tests.receivers import hook  # noqa: F401
