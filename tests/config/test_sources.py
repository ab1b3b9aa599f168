import pytest

from burstwatch.config.sources import SourceSettings, split_endpoint


@pytest.mark.parametrize(
    ("text", "host"),
    [("0.0.0.0:2055", "0.0.0.0"), ("[::1]:2055", "::1"), (":2055", ""), ("2055", ""), ("nas:2055", "nas")],
)
def test_an_endpoint_is_a_port_with_or_without_a_host(text, host):
    assert split_endpoint(text) == (host, 2055)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        *(({"netflow": text}, "must be HOST:PORT") for text in ("", "10.0.0.1", "::1", "nas:65536", "nas:-1", "nas:²")),
        ({"conntrack": True, "interfaces": ("eth0",)}, "interfaces and conntrack are both set"),
        ({"sampling": 0}, "sampling must be between"),
    ],
)
def test_bad_settings_are_refused(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        SourceSettings(**settings)
