"""`burstwatch record`: what the export stage trains on, from live traffic or from files."""

import argparse
import logging
import math
import os
import re
import select
import signal
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from burstwatch.agent.behaviour.recording import HostRecorder
from burstwatch.agent.commands.options import add_site, settings_from
from burstwatch.agent.commands.reading import add_reading, read_options
from burstwatch.agent.commands.source_options import add_source_options, sources_from
from burstwatch.agent.detect.pipeline import Pipeline
from burstwatch.agent.drill.windows import MAX_WINDOW_SECONDS, WINDOW_SECONDS, WindowRecorder
from burstwatch.agent.outputs.terminal import duration
from burstwatch.agent.service.files import replacing
from burstwatch.agent.sources.files import read_flows
from burstwatch.agent.sources.live import Source, open_sources
from burstwatch.agent.watch import Watch
from burstwatch.config.detect import DetectSettings
from burstwatch.config.errors import InputError

# A power cut loses at most this much, and a router's flash is written no more often.
SAVE_SECONDS = 3600
_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help="captures or flow logs (default: live traffic)")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.npz", help="the recording to write")
    parser.add_argument(
        "--for", dest="seconds", type=_span, metavar="TIME", help="stop a live recording after 90m, 12h or 7d, say"
    )
    parser.add_argument(
        "--window",
        type=int,
        default=WINDOW_SECONDS,
        metavar="SECONDS",
        help="the length of ExGAN's windows (default: %(default)s)",
    )
    add_site(parser)
    add_source_options(parser)
    add_reading(parser)


def run(args: argparse.Namespace) -> None:
    _check(args)
    settings = settings_from(args)
    hosts, windows = HostRecorder(settings.detect), WindowRecorder(args.window)
    watch = Watch(Pipeline(settings.detect), [hosts, windows], agent="record", boot="record")

    def save() -> None:
        arrays: dict[str, Any] = hosts.recording().arrays() | windows.arrays()
        try:
            with replacing(args.output) as file:
                np.savez_compressed(file, **arrays)
        except OSError as error:
            raise InputError(f"{args.output}: {error.strerror}") from None

    if args.files:
        for flows in read_flows(args.files, args.format, True, options=read_options(args), forwarded_once=True):
            watch.feed(flows)
    else:
        with closing(open_sources(sources_from(args, settings.sources))) as source:
            save()
            until = f"for {duration(args.seconds)}" if args.seconds else "until Ctrl-C"
            _listen(source, watch, hosts, settings.detect, args.seconds or math.inf, until, save)
    watch.finish()
    save()
    recording = hosts.recording()
    print(f"{args.output}: {duration(60 * recording.minutes)} of traffic")
    plural = "s" * (recording.hosts != 1)
    print(f"  for MemStream  {len(recording.rows):,} windows of {recording.hosts:,} local host{plural}")
    print(f"  for ExGAN      {windows.windows().count:,} windows of {args.window} s")
    if recording.left_out:
        print(f"  left out       {recording.left_out:,} windows of hosts, in floods or outages")
    elif not recording.hosts:
        log.warning("no local host sent anything: name your networks with --local")


def _listen(
    source: Source,
    watch: Watch,
    hosts: HostRecorder,
    settings: DetectSettings,
    seconds: float,
    until: str,
    save: Callable[[], None],
) -> None:
    """Record until the time is up or a signal comes. A signal never cuts a batch in half."""
    signals: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    heeded = [number for number in stops if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, lambda number, _: signals.append(number)) for number in heeded}
    log.info("recording %s %s", source.name, until)
    started = saved = time.monotonic()
    try:
        going = True
        while going:
            local = tuple(dict.fromkeys((*settings.local, *source.local_networks())))
            if local != hosts.meter.settings.local:
                hosts.meter.settings = replace(settings, local=local)
                watch.pipeline.configure(hosts.meter.settings)
            # One more batch is read after the end, since the source may be holding one.
            going = not signals and time.monotonic() - started < seconds
            select.select(source.descriptors(), [], [], min(source.timeout(), 1))
            if len(flows := source.read()):
                watch.feed(flows)
            watch.advance(source.delivered)
            if time.monotonic() - saved >= SAVE_SECONDS:
                saved = time.monotonic()
                try:
                    save()
                except InputError as error:
                    log.warning("%s; the recording goes on in memory", error)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _check(args: argparse.Namespace) -> None:
    output: Path = args.output
    if not 1 <= args.window <= MAX_WINDOW_SECONDS:
        raise InputError(f"--window must be from 1 to {MAX_WINDOW_SECONDS} seconds, not {args.window}")
    if args.files and (args.interface or args.netflow or args.conntrack or args.follow or args.seconds):
        raise InputError("give files or a live source, not both; --for is for a live source")
    if not os.access(output.parent, os.W_OK) or not output.parent.is_dir():
        raise InputError(f"{output}: its folder does not exist, or cannot be written to")
    if output.exists():  # It may be a week's work, or the capture itself.
        raise InputError(f"{output}: exists already; choose another name, since training takes several recordings")


def _span(text: str) -> float:
    match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([smhd])", text.strip().lower())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90m, 12h or 7d")
    return float(match[1]) * _UNITS[match[2]]
