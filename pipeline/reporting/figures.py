"""Drawing figures, in one style."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.reporting.exhibits import Bars, Figure, Heatmap, Line, Panel, Points, lettering
from pipeline.reporting.fonts import fonts_for

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>p"
STYLE: Any = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # nothing else is above a panel, and looking for it is slow
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "text.parse_math": False,  # a dollar sign is a dollar sign
}


def render_figure(figure: Figure, formats: Sequence[str] = ("png", "pdf")) -> dict[str, bytes]:
    """The figure as PNG and PDF. The same figure always gives the same bytes."""
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure as Canvas

    rows, columns = figure.shape
    size = ((6.0, 8.4, 10.2)[columns - 1], 3.6 * rows)
    files = {}
    style = STYLE | {"font.family": fonts_for(lettering(figure))[0]}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the report stage says so, once
        canvas: Any = Canvas(figsize=size, dpi=140, layout="constrained")
        FigureCanvasAgg(canvas)
        for index, panel in enumerate(figure.panels):
            _draw_panel(canvas.add_subplot(rows, columns, index + 1), panel)
        # With any layout engine, each file would be drawn twice.
        canvas.get_layout_engine().execute(canvas)
        canvas.set_layout_engine(None)
        for extension in formats:
            buffer, metadata = (
                io.BytesIO(),
                {"Software" if extension == "png" else "CreationDate": None},
            )
            canvas.savefig(buffer, format=extension, dpi=140, metadata=metadata)
            files[extension] = buffer.getvalue()
    return files


def _draw_panel(axes: Any, panel: Panel) -> None:
    bars = [index for index, mark in enumerate(panel.marks) if isinstance(mark, Bars)]
    legend = []
    for index, mark in enumerate(panel.marks):
        if isinstance(mark, Heatmap):
            _draw_heatmap(axes, mark)
            continue
        slot = (index if mark.color is None else mark.color) % len(PALETTE)
        if isinstance(mark, Bars):
            handle = _draw_bars(axes, mark, slot, bars.index(index), len(bars))
        elif isinstance(mark, Points):
            small = len(mark.x) > 60
            handle = axes.scatter(
                list(mark.x),
                list(mark.y),
                s=8 if small else 24,
                color=PALETTE[slot],
                alpha=0.6 if small else 1,
            )
        else:
            handle = _draw_line(axes, mark, slot)
        if mark.label:
            legend.append((handle, mark.label))
    if panel.zero_line:
        axes.axhline(0, color="#777777", linewidth=0.7, zorder=0)
    if panel.log_y:
        _use_log_scale(axes)
    axes.set(title=textwrap.fill(panel.title, 44), xlabel=panel.x_label)
    axes.set_ylabel(textwrap.fill(panel.y_label, 40))
    if not bars and not any(isinstance(mark, Heatmap) for mark in panel.marks):
        _space_ticks(
            axes, np.concatenate([np.asarray(mark.x) for mark in panel.marks] or [np.empty(0)])
        )
    if legend:
        _draw_legend(axes, legend)


def _draw_legend(axes: Any, entries: list[tuple[Any, str]]) -> None:
    """Below the horizontal axis and its labels, where it can never hide the data."""
    from matplotlib.transforms import offset_copy

    depth = (axes.bbox.y0 - axes.xaxis.get_tightbbox().y0) / axes.figure.dpi
    longest = max(len(label) for _, label in entries)
    axes.legend(
        *zip(*entries, strict=True),
        ncols=int(np.clip(_room(axes) * 1.3 // (longest + 5), 1, 4)),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=offset_copy(axes.transAxes, axes.figure, y=-depth),
        columnspacing=1.2,
    )


def _room(axes: Any) -> float:
    """Characters across a panel: eleven an inch, less an inch for its vertical axis."""
    return float(11 * (axes.figure.get_figwidth() / axes.get_gridspec().ncols - 1))


def _draw_line(axes: Any, line: Line, slot: int) -> Any:
    x = list(line.x)
    if line.low is not None:
        axes.fill_between(x, list(line.low), list(line.high), color=PALETTE[slot], alpha=0.18, lw=0)
    return axes.plot(
        x,
        list(line.y),
        "--" if line.dashed else "-",
        color=PALETTE[slot],
        marker=MARKERS[slot] if line.marked and len(x) <= 16 else None,
        markersize=4,
        markerfacecolor="white" if line.dashed else PALETTE[slot],
        linewidth=1.5,
    )[0]


def _draw_bars(axes: Any, bars: Bars, slot: int, position: int, count: int) -> Any:
    width = 0.8 / count
    centres = np.arange(len(bars.x))
    _label_categories(axes.xaxis, [textwrap.fill(str(label), 12) for label in bars.x])
    offset = (position - (count - 1) / 2) * width
    return axes.bar(centres + offset, list(bars.y), width, color=PALETTE[slot])


def _draw_heatmap(axes: Any, heatmap: Heatmap) -> None:
    z = np.asarray(heatmap.z, dtype=float)
    reach = np.abs(z[np.isfinite(z)]).max(initial=1e-12)
    scale = (
        {"cmap": "PuOr_r", "vmin": -reach, "vmax": reach}
        if heatmap.centred
        else {"cmap": "viridis"}
    )
    image = axes.imshow(z, origin="lower", aspect="auto", **scale)
    axes.figure.colorbar(image, ax=axes, label=heatmap.label)
    for axis, values in ((axes.xaxis, heatmap.x), (axes.yaxis, heatmap.y)):
        _label_categories(axis, [v if isinstance(v, str) else f"{v:.3g}" for v in values], most=8)
    if heatmap.text is not None:
        for (row, column), text in np.ndenumerate(np.asarray(heatmap.text)):
            red, green, blue, alpha = image.to_rgba(z[row, column])
            dark = alpha > 0 and 0.3 * red + 0.6 * green + 0.1 * blue < 0.5
            color = "white" if dark else "black"
            axes.text(column, row, text, ha="center", va="center", fontsize=7.5, color=color)


def _label_categories(axis: Any, labels: list[str], most: int = 16) -> None:
    step = max(1, -(-len(labels) // most))
    shown = labels[::step]
    width = len(shown) * max(
        (len(line) for label in shown for line in label.split("\n")), default=0
    )
    crowded = axis.axis_name == "x" and width > _room(axis.axes)
    slanted = {"rotation": 40, "ha": "right"} if crowded else {}
    axis.set_ticks(range(0, len(labels), step), shown, **slanted)


def _space_ticks(axes: Any, x: np.ndarray) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    if x.dtype.kind in "iu":
        axes.xaxis.set_major_locator(MaxNLocator(nbins=7, integer=True, min_n_ticks=1))
    elif x.dtype.kind == "M":
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    elif x.dtype.kind in "OUT":
        _label_categories(axes.xaxis, list(dict.fromkeys(map(str, x))), most=8)


def _use_log_scale(axes: Any) -> None:
    # The default labels are mathematical text, which is switched off.
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
