"""Fuzz the parsers with atheris, one after another. A crash, a hang or a large allocation is a fault."""

import argparse
import hashlib
import re
import subprocess
import sys
from pathlib import Path

from tests.fuzz.target import TARGETS, find

_HANG_SECONDS = 20
_MEMORY_MB = 1024
_INPUT_BYTES = 1 << 14  # Or as long as the longest seed.
_FOLDER = Path(__file__).parents[2] / "build" / "fuzz"


def fuzz(name, seconds):
    """Run one target in this process. libFuzzer never returns."""
    import atheris

    with atheris.instrument_imports(include=["burstwatch"]):
        target = find(name)
        corpus = _FOLDER / name
        corpus.mkdir(parents=True, exist_ok=True)
        for seed in target.seeds():
            (corpus / hashlib.sha256(seed).hexdigest()).write_bytes(seed)
            target.run(seed)  # What is imported on first use gets instrumented too.
    flags = {
        "max_total_time": seconds,
        "timeout": _HANG_SECONDS,
        "rss_limit_mb": _MEMORY_MB,
        "max_len": max(_INPUT_BYTES, *map(len, target.seeds())),
        "artifact_prefix": f"{_FOLDER / name}-",
    }
    atheris.Setup([name, str(corpus), *(f"-{flag}={value}" for flag, value in flags.items())], target.run)
    atheris.Fuzz()


def report(name, seconds):
    """Fuzz one target in a process of its own, and say whether it held."""
    command = [sys.executable, "-m", "tests.fuzz", name, "--seconds", str(seconds), "--verbose"]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
    if done.returncode:
        lines = [line[:200] for line in done.stdout.splitlines() if not line.startswith(("#", "INFO:"))]
        print(f"{name}: FAULT", *lines[-40:], sep="\n    ", flush=True)
    else:
        runs = int(re.findall(r"Done (\d+) runs", done.stdout)[-1])
        print(f"{name}: no fault in {runs:,} inputs", flush=True)
    return not done.returncode


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("target", nargs="?", choices=TARGETS, help="default: all")
    parser.add_argument("--seconds", type=int, default=30, metavar="N", help="for each target (default: 30)")
    parser.add_argument("--verbose", action="store_true", help="show all that the fuzzer prints, for one target")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run one target on an input that was saved")
    args = parser.parse_args()
    if args.seconds < 1 or (not args.target and (args.replay or args.verbose)):
        parser.error("--seconds must be at least 1, and --replay and --verbose need a target")
    if args.replay:
        find(args.target).run(args.replay.read_bytes())
    elif args.verbose:
        fuzz(args.target, args.seconds)
    else:
        held = [report(name, args.seconds) for name in ([args.target] if args.target else TARGETS)]
        sys.exit(not all(held))


if __name__ == "__main__":
    main()
