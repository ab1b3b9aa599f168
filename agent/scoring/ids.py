"""Names, addresses and numbers as the 64-bit ids that detectors take, the same in every run and with no table."""

import hashlib
import re
import unicodedata

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.formats.address_text import parse_addresses
from burstwatch.agent.formats.table import distinct

_WHOLE = re.compile(r"([-+]?\d{1,18})(?:[.,]0)?", re.ASCII)  # A data frame with a gap writes 7 as 7.0.
_ODD_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def ids(cells: list[str]) -> Column:
    """A whole number is its own id, as in the library. Letter case and an address's spelling make no difference."""
    names, places = distinct(cells)
    halves, is_address = parse_addresses(names)
    high = halves[:, 0] * _ODD_MULTIPLIER
    found = ((high ^ high >> np.uint64(32)) * _ODD_MULTIPLIER + halves[:, 1]).view(np.int64)
    others = np.flatnonzero(~is_address)
    found[others] = [_id(names[row]) for row in others.tolist()]
    return found[places]


def _id(name: str) -> int:
    name = unicodedata.normalize("NFKC", name)  # Systems differ in how they store an accent.
    if whole := _WHOLE.fullmatch(name):
        return int(whole[1])
    digest = hashlib.blake2b(name.casefold().encode(errors="replace"), digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)
