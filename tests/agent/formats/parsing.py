from burstwatch.agent.flows import Flows
from burstwatch.agent.formats.address_text import format_addresses
from burstwatch.agent.formats.options import ReadOptions
from burstwatch.agent.formats.registry import FlowParser


def batches(content, piece=None, format=None, forwarded_once=False, **options):
    data = content.encode() if isinstance(content, str) else content
    parser, piece = FlowParser("input", format, ReadOptions(**options), forwarded_once=forwarded_once), piece or 1 << 30
    for start in range(0, len(data), piece):
        yield from parser.feed(data[start : start + piece])
    yield from parser.finish()


def read(content, *fields, **how):
    """The named fields of each flow in a file's content."""
    flows = Flows.join([Flows.empty(), *batches(content, **how)])
    columns = [getattr(flows, name) for name in fields]
    lists = [format_addresses(column) if column.ndim == 2 else column.tolist() for column in columns]
    return lists[0] if len(fields) == 1 else list(zip(*lists, strict=True))
