"""Finds how a text file is encoded, for settings and for every other text input."""

import codecs

AS_WINDOWS_1252 = "burstwatch-windows-1252"  # A codec's `errors`, for the bytes that it cannot read.

# The 32-bit little-endian mark begins with the 16-bit one, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    raw = bytes(error.object[error.start : error.end])
    # Latin-1 fills the code page's five gaps, so that different names stay different.
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in raw), error.end


codecs.register_error(AS_WINDOWS_1252, _as_windows_1252)


def find_encoding(head: bytes) -> str:
    """Name the codec of a file that begins with `head`: by its mark, by its zero bytes, else UTF-8."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    even, odd = head[0:256:2], head[1:256:2]
    for zeros, letters, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) * 0.75 and 0 not in letters:
            return codec
    return "utf-8"


def decode_text(raw: bytes) -> str:
    """Decode a whole small file. What is not valid UTF-8 is taken as Windows-1252."""
    return raw.decode(find_encoding(raw), AS_WINDOWS_1252)
