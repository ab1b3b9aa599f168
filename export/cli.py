"""The `burstwatch-export` command."""

import sys
from collections.abc import Sequence

from burstwatch.agent.console import BAD_INPUT, dispatch

PROGRAM = "burstwatch-export"
COMMANDS = {
    "memstream": "train a MemStream model on traffic, a recording or a table",
    "mstream": "train a reduction of a table's numeric columns for MStream",
    "exgan": "train a generator of a site's extreme traffic, for drills",
}
_EXTRA = ("torch", "onnx", "onnxscript", "scipy", "sklearn", "matplotlib")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return its exit status."""
    about = "Trains a model with torch, and writes it as one ONNX file that runs without torch."
    try:
        return dispatch(PROGRAM, about, "burstwatch.export.commands", COMMANDS, argv)
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        if package not in _EXTRA:
            raise
        remedy = 'on a workstation, run pip install ".[export]" in burstwatch\'s source folder'
        print(f"{PROGRAM}: error: training needs {package}, which is not installed: {remedy}", file=sys.stderr)
        return BAD_INPUT
