import codecs
import re

import pytest

from burstwatch.config.errors import InputError
from burstwatch.config.schema import MAX_FILE_BYTES, load, parse_network
from burstwatch.config.settings import Settings

TEXT = '# Büro\nname = "office"\n\n[detect]\nsensitivity = "high"\nlocal = ["192.168.1.5/24"]\n'


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "agent.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / "agent.toml", Settings)

    return read


def test_an_empty_file_gives_the_defaults(read):
    assert read("") == Settings()


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace('"high"', '"High"'),
        TEXT.replace("[detect]", "[Detect]").replace("name", "NAME"),
        TEXT.replace('["192.168.1.5/24"]', '"192.168.1.0/24"'),
        "version = 1\n" + TEXT,
        TEXT.replace(" = ", "\u00a0=\u00a0"),
        TEXT.replace('"office"', "\u201coffice\u201d"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(read, saved):
    settings = read(saved)
    assert (settings.name, settings.detect.sensitivity) == ("office", "high")
    assert settings.detect.local == (parse_network("192.168.1.0/24"),)


def test_a_path_is_taken_from_the_files_folder(read, tmp_path):
    assert read('state = "kept"').state == tmp_path / "kept"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[detect]\nsensitivty = 'low'", "unknown key 'detect.sensitivty'; did you mean 'detect.sensitivity'?"),
        ("broker = 'mqtt://hub'", "did you mean 'mqtt.broker'?"),
        ("name = 'a'\nName = 'b'", "name is set twice"),
        ("[detect]\nsensitivity = 'max'", "detect.sensitivity must be one of 'low', 'normal', 'high', not 'max'"),
        ("[detect]\nscans = 'no'", "detect.scans must be true or false"),
        ("[detect]\nlocal = ['10.0.0/8']", "detect.local: '10.0.0/8' is not an address"),
        ("detect = 1", "detect must be a section"),
        ("\nname = office", "line 2"),
        ("version = 2", "this release reads version 1"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * (MAX_FILE_BYTES + 1), "larger than 1 MiB"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_file_is_named_with_the_place_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"agent.toml: .*{re.escape(message)}"):
        read(text)


def test_a_mistyped_secret_is_not_repeated(read):
    with pytest.raises(InputError, match=r"mqtt\.password must be text in quotes$"):
        read("[mqtt]\npassword = 271828")


def test_a_stray_byte_and_typeset_letters_inside_a_value_change_nothing_else(read):
    saved = b"# B\xfcro\n" + '[mqtt]\npassword = "\u201cgrün\u00a0"'.encode()
    assert read(saved).mqtt.password == "\u201cgrün\u00a0"
