"""Spreads a long flow record over its ticks, so that it is judged at its own rate."""

import numpy as np

from burstwatch.agent.columns import Column
from burstwatch.agent.detect.attempts import Attempts
from burstwatch.agent.detect.clock import whole_seconds
from burstwatch.agent.detect.keys import fraction, joined
from burstwatch.agent.flows import Flows

# A record is judged in at most this many ticks. Its end still counts as the burst's end.
MOST_PIECES = 300
# A slow flow does not get a row in every tick, but one for so many packets, at an even pace from a random phase.
PACKETS_A_PIECE = 4


def most_pieces(flows: Flows) -> Column:
    """How many rows each record can become."""
    if not flows.duration.any():
        return np.ones(len(flows), np.int64)
    packets = np.maximum(flows.packets, flows.reply_packets)
    most: Column = np.minimum(flows.duration + 2, packets / PACKETS_A_PIECE + 1).clip(1, MOST_PIECES).astype(np.int64)
    return most


def spread(rows: Attempts, lasting: Column) -> Attempts:
    """Replace the `lasting` rows, whose weight is packets over a span of time, by pieces that each lie in one tick."""
    if not lasting.any():
        return rows
    records = rows[lasting]
    ticks = whole_seconds(records.last) - records.tick + 1
    slow = np.ceil(records.weight / records.scale / PACKETS_A_PIECE)
    counts = np.minimum(np.minimum(ticks, slow), MOST_PIECES).astype(np.intp)
    record = np.repeat(np.arange(len(records)), counts)
    number = np.arange(len(record)) - (counts.cumsum() - counts)[record]
    pieces = records[record]
    span = pieces.last - pieces.first
    paced = (slow < ticks)[record]
    paced_time = pieces.first + span * (number + fraction(joined(pieces.flow, pieces.tick))) / slow[record]
    tick = np.where(paced, whole_seconds(paced_time), pieces.tick + number)
    first = np.where(paced, paced_time, np.maximum(pieces.first, tick))
    last = np.where(paced, paced_time, np.minimum(pieces.last, tick + 1))
    share = np.where(paced, 1 / slow[record], (last - first) / span)
    last = np.where(number == MOST_PIECES - 1, pieces.last, last)
    pieces = pieces.scaled(share).replace(tick=tick, first=first, last=last, scale=pieces.scale)
    return Attempts.join([rows[~lasting], pieces[share > 0]])
