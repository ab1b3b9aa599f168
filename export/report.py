"""The short report that training leaves beside a model: one HTML file, with its plots inside."""

import base64
import html
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 52rem; margin: 2rem auto; padding: 0 1rem; color: #1b1f24 }
th { text-align: left; vertical-align: top; padding-right: 1.5rem; white-space: nowrap }
figure { margin: 2rem 0 } img { max-width: 100% } figcaption { color: #57606a }
.warning { background: #fff4d6; padding: .5rem 1rem }
"""


@dataclass(frozen=True)
class Plot:
    """A figure, and the sentence that says how to read it."""

    figure: Figure
    caption: str


def new_figure(width: float = 8, height: float = 3) -> Figure:
    """A figure that needs no screen. Sizes are in inches."""
    return Figure(figsize=(width, height), dpi=100, layout="constrained")


def write_report(
    model: Path, title: str, facts: Mapping[str, str], plots: Sequence[Plot], warnings: Sequence[str] = ()
) -> Path:
    """Write MODEL.report.html, and return its path."""
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style><h1>{html.escape(title)}</h1>",
        *(f'<p class="warning">{html.escape(warning)}</p>' for warning in warnings),
        "<table>",
        *(f"<tr><th>{html.escape(name)}</th><td>{html.escape(value)}</td></tr>" for name, value in facts.items()),
        "</table>",
        *map(_figure, plots),
    ]
    path = model.with_name(f"{model.stem}.report.html")
    path.write_text("\n".join(parts), encoding="utf-8", errors="replace")
    return path


def _figure(plot: Plot) -> str:
    image = io.BytesIO()
    plot.figure.savefig(image, format="png")
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    caption = html.escape(plot.caption)
    return f'<figure><img src="{source}" alt="{caption}"><figcaption>{caption}</figcaption></figure>'
