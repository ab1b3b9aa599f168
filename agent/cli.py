"""The `burstwatch` command."""

import os
from collections.abc import Sequence

from burstwatch.agent.console import dispatch

COMMANDS = {
    "scan": "find floods in captures and flow logs",
    "run": "watch live traffic",
    "status": "show what the running agent sees",
    "incidents": "list the running agent's incidents",
    "feedback": "tell the running agent that an incident was normal, or an attack",
    "notify": "send a test notification",
    "blocks": "list or lift what the running agent blocks",
    "setup": "write the settings and the service file for this host",
    "doctor": "check this host, and say how to fix what is wrong",
    "flows": "show what is read from a file",
    "score": "score a file's edges or records with one detector",
    "simulate": "write a capture of simulated traffic",
    "record": "record this site's behaviour, to train a model on",
    "drill": "rehearse the busiest days and the smallest floods",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return its exit status."""
    # numpy's BLAS would start a spinning thread per core, which a gateway has better uses for.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    about = "Flags denial-of-service bursts in a gateway's own flows."
    return dispatch("burstwatch", about, "burstwatch.agent.commands", COMMANDS, argv)
