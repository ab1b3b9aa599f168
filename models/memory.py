"""MemStream's memory: it scores codes by their nearest entries, and takes in those that score low."""

from typing import Literal, get_args

import numpy as np

from burstwatch.models.neighbours import Bounds, Pairs, Search, l1_norms
from burstwatch.models.operators import Tensor
from burstwatch.sketches.checks import check_number, check_seed, check_whole
from burstwatch.sketches.hashing import mix, random_words

Replacement = Literal["fifo", "lru", "random"]

MAX_NEIGHBOURS = 64
REFUSED = -1

# Below this many codes, setting up the bounds costs more than scanning the memory for each.
_LEAST_BLOCK = 12
# A block's tables hold its length times the memory's, and should stay in the cache.
_BLOCK_CELLS = 1 << 19
# The bounds are fitted anew after so many updates, so that they keep pruning as the memory drifts.
_REFIT_UPDATES = 8192


class Memory:
    """`codes` has an entry a row. `updates` counts those taken in; `used` orders the entries for LRU."""

    def __init__(
        self, codes: Tensor, *, beta: float, neighbours: int, gamma: float, replacement: Replacement, seed: int
    ) -> None:
        if replacement not in get_args(Replacement):
            raise ValueError(f"replacement must be one of {', '.join(get_args(Replacement))}, not {replacement!r}")
        self.codes = np.array(codes, np.float32, order="C")
        self.updates = 0
        self.used = np.arange(len(codes), dtype=np.int64)
        self._beta = check_number("beta", beta)
        self._replacement = replacement
        self._salt = random_words(check_seed(seed), 1)
        count = min(check_whole("neighbours", neighbours, 1, MAX_NEIGHBOURS), len(codes))
        discounts = check_number("gamma", gamma, 0, 1) ** np.arange(count)
        self._weights: list[float] = (discounts[discounts > 0] / discounts.sum()).tolist()
        self._bounds: Bounds | None = None
        self._fitted_at = 0
        self._points = np.empty(0, np.float32)
        # Entries that a block may evict cannot limit its search, so it leaves most of the memory alone.
        self._block = min((len(codes) - count) // 4, _BLOCK_CELLS // len(codes))

    def distances(self, code: Tensor) -> Tensor:
        """From one code to every entry."""
        return l1_norms(self.codes - code)

    def score(self, codes: Tensor) -> Tensor:
        """Scores against the memory as it stands."""
        return self._run(codes, -np.inf)[0]

    def absorb(self, codes: Tensor) -> tuple[Tensor, Tensor]:
        """Score codes in order, each after the updates of those before it. Also gives each one's slot, or REFUSED."""
        return self._run(codes, self._beta)

    def insert(self, code: Tensor) -> int:
        """Take in one code whatever its score, and give its slot."""
        slots = self._victims(1)
        self._store(slots, code[None])
        return int(slots[0])

    def _run(self, codes: Tensor, beta: float) -> tuple[Tensor, Tensor]:
        # What LRU evicts depends on every record's neighbours, so its victims cannot be known in advance.
        if min(self._block, len(codes)) < _LEAST_BLOCK or (self._replacement == "lru" and beta >= 0):
            return self._one_by_one(codes, beta)
        blocks = np.array_split(codes, -(-len(codes) // self._block))
        scores, slots = zip(*(self._at_once(block, beta) for block in blocks), strict=True)
        return np.concatenate(scores), np.concatenate(slots)

    def _discounted(self, nearest: Tensor) -> Tensor:
        """The weighted mean of the distances in each column, nearest first."""
        return np.asarray(sum(w * row for w, row in zip(self._weights, nearest.astype(np.float64), strict=True)))

    def _victims(self, count: int) -> Tensor:
        """The slots that the next updates will take."""
        if self._replacement == "lru":
            return np.array([self.used.argmin()])
        turns = np.arange(self.updates, self.updates + count, dtype=np.uint64)
        if self._replacement == "random":
            turns = mix(turns ^ self._salt)
        return (turns % np.uint64(len(self.codes))).astype(np.intp)

    def _one_by_one(self, codes: Tensor, beta: float) -> tuple[Tensor, Tensor]:
        scores, slots = np.empty(len(codes)), np.full(len(codes), REFUSED, np.intp)
        tracks_use = self._replacement == "lru" and beta >= 0
        for at, code in enumerate(codes):
            distances = self.distances(code)
            if len(self._weights) == 1:
                nearest = distances.argmin(axis=0, keepdims=True)
            else:
                nearest = distances.argsort(kind="stable")[: len(self._weights)]
            scores[at] = self._discounted(distances[nearest])
            if tracks_use:
                self.used[nearest] = self.used.max() + 1
            if scores[at] <= beta:
                slots[at] = self.insert(code)
        return scores, slots

    def _at_once(self, codes: Tensor, beta: float) -> tuple[Tensor, Tensor]:
        """Guess which codes are taken in, score on that guess, and repeat until the scores bear it out.

        The codes before the first wrong guess are scored rightly, and so is that one: every round gains at least one.
        """
        size, count = len(self.codes), len(codes)
        victims = self._victims(count) if beta >= 0 else np.empty(0, np.intp)
        search = Search(self._fitted_bounds(), codes)
        pairs, limit = search.nearest(self.codes, self._points, len(self._weights), victims)
        first_eviction, next_eviction = _evictions(victims, size, count)
        taken, measured = np.zeros(count, bool), np.zeros(count, bool)
        while True:
            updates_before = np.cumsum(taken) - taken
            # An entry is there for a query until the update with this number. The block's own codes follow the memory.
            lifetime = np.concatenate([first_eviction, np.where(taken, next_eviction[updates_before], -1)])
            present = pairs[updates_before[pairs.query] <= lifetime[pairs.entry]]
            starts = present.query.searchsorted(np.arange(count))
            scores = self._discounted(present.distance[starts + np.arange(len(self._weights))[:, None]])
            if np.array_equal(scores <= beta, taken):
                break
            taken = scores <= beta
            if len(new := np.flatnonzero(taken & ~measured)):
                measured[new] = True
                found = search.earlier(new, limit)
                pairs = pairs.joined(Pairs(found.query, size + found.entry, found.distance))
        slots = np.full(count, REFUSED, np.intp)
        slots[taken] = victims[: taken.sum()]
        self._store(slots[taken], codes[taken])
        return scores, slots

    def _fitted_bounds(self) -> Bounds:
        if self._bounds is None or self.updates - self._fitted_at > _REFIT_UPDATES:
            self._bounds, self._fitted_at = Bounds(self.codes), self.updates
            self._points = self._bounds.project(self.codes)
        return self._bounds

    def _store(self, slots: Tensor, codes: Tensor) -> None:
        self.updates += len(slots)
        overwrite(self.codes, slots, codes)
        if self._replacement == "lru":
            self.used[slots] = self.used.max() + 1
        if self._bounds is not None:
            self._points[slots] = self._bounds.project(self.codes[slots])


def overwrite(table: Tensor, slots: Tensor, rows: Tensor) -> None:
    """Write rows into their slots in order. numpy does not promise which of two writes to one slot stays."""
    if len(slots) > 1:
        slots, last = np.unique(slots[::-1], return_index=True)
        rows = rows[::-1][last]
    table[slots] = rows


def _evictions(victims: Tensor, size: int, never: int) -> tuple[Tensor, Tensor]:
    """For each slot the first update that takes it, and for each update the next that takes the same slot."""
    first, following = np.full(size, never), np.full(never, never)
    slots, earliest = np.unique(victims, return_index=True)
    first[slots] = earliest
    order = victims.argsort(kind="stable")
    repeated = victims[order[1:]] == victims[order[:-1]]
    following[order[:-1][repeated]] = order[1:][repeated]
    return first, following
