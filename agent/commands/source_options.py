"""The flags that choose a live source, for `run` and `doctor`."""

import argparse
from dataclasses import replace
from pathlib import Path

from burstwatch.config.errors import InputError
from burstwatch.config.schema import parse_network
from burstwatch.config.sources import SourceSettings


def add_source_options(parser: argparse.ArgumentParser) -> None:
    """Add --interface, --netflow, --conntrack and --follow, and the collector's own flags."""
    group = parser.add_argument_group("source (default: the WAN and LAN interfaces)")
    choice = group.add_mutually_exclusive_group()
    choice.add_argument("--interface", action="extend", nargs="+", metavar="NAME", help="capture on these interfaces")
    choice.add_argument("--netflow", metavar="HOST:PORT", help="collect NetFlow v5 and v9, IPFIX and sFlow here")
    choice.add_argument("--conntrack", action="store_true", help="read the kernel's connection table")
    choice.add_argument("--follow", type=Path, metavar="FILE", help="follow a growing Zeek or Suricata log")
    group.add_argument(
        "--exporter", action="append", metavar="CIDR", help="accept flow export only from here (default: nearby hosts)"
    )
    group.add_argument("--sampling", type=int, metavar="N", help="the 1-in-N rate of exporters that never state theirs")


def sources_from(args: argparse.Namespace, settings: SourceSettings) -> SourceSettings:
    """The settings with the flags applied. A source named by a flag replaces the one in the file."""
    try:
        if args.interface or args.netflow is not None or args.conntrack or args.follow:
            interfaces = tuple(args.interface or ())
            settings = replace(
                settings, interfaces=interfaces, netflow=args.netflow, conntrack=args.conntrack, follow=args.follow
            )
        if args.exporter:
            settings = replace(settings, exporters=tuple(map(parse_network, args.exporter)))
        if args.sampling is not None:
            settings = replace(settings, sampling=args.sampling)
    except ValueError as error:
        raise InputError(str(error)) from None
    return settings
