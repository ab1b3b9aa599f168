"""`burstwatch setup`: the settings and the service file for this host. It starts nothing."""

import argparse
import logging
import os
import stat
from dataclasses import replace
from pathlib import Path

from burstwatch.agent.commands.options import add_site, agent_name, settings_from
from burstwatch.agent.commands.source_options import add_source_options, sources_from
from burstwatch.agent.console import printable
from burstwatch.agent.install import procd, systemd
from burstwatch.agent.install.files import File, under, write_all
from burstwatch.agent.install.needs import USER, Needs, needs_of
from burstwatch.agent.install.settings_file import changes, rebased, settings_text
from burstwatch.agent.service.folder import SYSTEM_FOLDER
from burstwatch.config.errors import InputError
from burstwatch.config.notify import WebhookSettings
from burstwatch.config.schema import load
from burstwatch.config.settings import SETTINGS_FILE, Settings

log = logging.getLogger(__name__)

MANAGERS = {"procd": procd, "systemd": systemd}
# Root and the service may look inside, and a file put there gets the service's group.
FOLDER_MODE = stat.S_ISGID | 0o750


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_site(parser)
    parser.add_argument("--broker", metavar="URL", help="send incidents to this broker")
    parser.add_argument("--block", choices=("off", "dry-run", "on"), help="whether to block floods with nftables")
    parser.add_argument("--name", help="this gateway's name in incidents and MQTT topics (default: the host's)")
    parser.add_argument("--state", type=Path, metavar="DIR", help=f"the state folder (default: {SYSTEM_FOLDER})")
    parser.add_argument("--webhook", action="append", metavar="URL", help="notify here, as at https://ntfy.sh/TOPIC")
    group = parser.add_argument_group("writing")
    group.add_argument("--init", choices=sorted(MANAGERS), help="the service manager (default: the one found)")
    group.add_argument("--root", type=Path, default=Path("/"), metavar="DIR", help="write under DIR, as into an image")
    group.add_argument("--dry-run", action="store_true", help="print the files, and write nothing")
    group.add_argument("--force", action="store_true", help="replace files that differ, and keep each as NAME.old")


def run(args: argparse.Namespace) -> None:
    root = args.root.absolute()
    if not root.is_dir():
        raise InputError(f"{args.root}: not a folder")
    if os.geteuid() and not args.dry_run:
        raise InputError("setup writes the system's files and makes a user: try sudo, or --dry-run")
    manager = MANAGERS[args.init or _manager_in(root)]
    settings, text = _settings(args, root)
    needs = needs_of(settings)
    _check(needs, root)
    files = [File(SETTINGS_FILE, text, 0o640), *manager.service_files(needs)]
    if args.dry_run:
        print("\n".join(f"==> {under(root, file.path)} <==\n{file.text}" for file in files), end="")
        return
    report = write_all(files, root, force=args.force)
    manager.finish(needs, root)
    under(root, SETTINGS_FILE.parent).chmod(FOLDER_MODE)
    print(*map(printable, report), sep="\n")
    print(f"\nThe agent will run as the user {USER}, with {' and '.join(needs.capabilities) or 'no capability'}.")
    print(f"To start it, now and at every boot:\n  {manager.START}")


def _manager_in(root: Path) -> str:
    for name, manager in MANAGERS.items():
        if under(root, manager.SIGN).exists():
            return name
    raise InputError(f"found neither systemd nor procd under {root}: choose one with --init")


def _settings(args: argparse.Namespace, root: Path) -> tuple[Settings, str]:
    """The installed settings, under the sections of --config, under the flags. And their text."""
    place = under(root, SETTINGS_FILE)
    settings = installed = _read(place, SETTINGS_FILE.parent) if place.exists() else Settings()
    if args.config:
        given = _read(Path("/dev/stdin"), Path.cwd()) if str(args.config) == "-" else load(args.config, Settings)
        if given == Settings():  # As when the command before the pipe has failed.
            raise InputError(f"{args.config}: it sets nothing, so nothing was written")
        settings = replace(settings, **changes(given))
    settings = settings_from(args, settings)
    try:
        webhooks = tuple(WebhookSettings(url=url) for url in args.webhook or ()) or settings.notify.webhook
        notify = replace(settings.notify, webhook=webhooks)
    except ValueError as error:
        raise InputError(f"--webhook: {error}") from None
    block = replace(settings.block, mode=args.block or settings.block.mode)
    settings = replace(settings, sources=sources_from(args, settings.sources), notify=notify, block=block)
    agent_name(settings)
    if settings == installed and place.exists():
        return settings, place.read_bytes().decode(errors="surrogateescape")  # With its comments.
    return settings, settings_text(settings)


def _read(path: Path, folder: Path) -> Settings:
    """A file's settings, with its relative paths taken from `folder`."""
    settings: Settings = rebased(load(path, Settings), path.parent, folder)
    return settings


def _check(needs: Needs, root: Path) -> None:
    """Refuse a folder that the service must not own, and warn of files that it will not be able to read."""
    for folder in (under(root, each) for each in needs.folders if each != SYSTEM_FOLDER):
        names = [path.name for path in folder.iterdir()] if folder.exists() else []
        if "incidents.db" not in names and not all(name.endswith(".pcap") for name in names):
            raise InputError(f"{folder}: the service would own all that is in this folder: choose a new or empty one")
    for path in [*needs.files, *([needs.log.parent] if needs.log else [])]:
        place = under(root, path)
        if not place.exists():
            log.warning("%s does not exist yet", place)
        elif not (mode := place.stat()).st_mode & stat.S_IROTH and not (mode.st_mode & stat.S_IRGRP and mode.st_gid):
            log.warning("%s: the service may not read it; try `chgrp %s` and `chmod g+rX` on it", place, USER)
