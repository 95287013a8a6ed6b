"""What all the plots share: colours, legends, and names that stay text."""

from collections.abc import Hashable, Sequence
from typing import Any

from .extras import optional

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
_COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442"
# Once the colours have run out, they are used again with the next of these patterns.
_DASHES = "-", "--", ":", "-."
_HATCHES = "", "//", "..", "xx"
_LETTERS_ACROSS = 55  # About how many letters fit side by side under an axis


def axes_for(ax: Any) -> Any:
    """Return the caller's matplotlib axes, or the axes of a new figure if ``ax`` is None."""
    if ax is None:
        _, new_axes = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")
        new_axes.set_prop_cycle(color=_COLOURS)
        return new_axes
    if not isinstance(ax, optional("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    return ax


def next_style(ax: Any, twin: Any = None) -> dict[str, Any]:
    """Take the next colour of the axes' own cycle, and return it with the dashes for a new curve.

    If a curve on ``ax`` or on its ``twin`` already looks like that, the new one gets other dashes.

    ``twin`` is any second axes drawn over ``ax``. The result holds keywords for ``ax.plot``.
    """
    # matplotlib has no public way to ask for the next colour, except to draw a line.
    (scout,) = ax.plot([], [], scalex=False, scaley=False)
    scout.remove()
    colour = scout.get_color()

    taken = _dashes_in_use(ax, colour)
    if twin is not None:
        taken += _dashes_in_use(twin, colour)
    choices = scout.get_linestyle(), *_DASHES
    least_used = min(choices, key=taken.count)
    return {"color": colour, "linestyle": least_used}


def _dashes_in_use(ax: Any, colour: Any) -> list[Any]:
    """Return the dashes of each line, and each line of steps, that has this colour on the axes."""
    same_color = optional("matplotlib.colors", "plot").same_color
    lines = [line for line in ax.lines if same_color(line.get_color(), colour)]
    steps = [patch for patch in ax.patches if same_color(patch.get_edgecolor(), colour)]
    return [artist.get_linestyle() for artist in lines + steps]


def draw_curve(ax: Any, x: Any, y: Any, label: str, **style: Any) -> Any:
    """Draw a curve in the axes' next style, and return its line. The ``label`` may be empty."""
    (line,) = ax.plot(x, y, **next_style(ax), **style)
    line.set_label(label)  # Given an empty label, plot would make one up.
    return line


def curve_labels(names: Sequence[str], label: object) -> list[str]:
    """Return the legend's text for each curve of one call, given the caller's ``label`` or None.

    The label replaces the name of a lone curve, and follows the name of each of several.
    """
    if label is None:
        return list(names)
    text = plain_text(label)
    if len(names) == 1:
        return [text]
    return [f"{name}, {text}" if text else name for name in names]


def legend_entries(ax: Any) -> list[Any]:
    """Return the artists that a legend of the axes should list: ours and the caller's own."""
    # matplotlib can't find our artists that are on twin axes, or whose labels begin with _.
    listed = getattr(ax.get_legend(), "qnumba_artists", [])
    still_drawn = [artist for artist in listed if getattr(artist, "axes", None) is not None]
    labelled, _ = ax.get_legend_handles_labels()
    return still_drawn + [artist for artist in labelled if artist not in still_drawn]


def add_legend(ax: Any, drawn: list[Any], **place: Any) -> None:
    """Add a legend of what the axes already had, followed by the artists that we have ``drawn``.

    An artist with an empty label is left out. If that leaves none, there is no legend.

    ``place`` holds keywords for ``ax.legend``, such as ``loc``.
    """
    earlier = [artist for artist in legend_entries(ax) if artist not in drawn]
    artists = [artist for artist in earlier + drawn if artist.get_label()]
    if not artists:
        return

    # matplotlib leaves out a label that begins with _, so the real labels are put in afterwards.
    placeholders = ["?"] * len(artists)
    legend = ax.legend(artists, placeholders, **place)
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set_text(artist.get_label())
    legend.qnumba_artists = artists


def plain_text(name: object) -> str:
    """Return a name with each $ escaped, since matplotlib typesets what stands between two."""
    return str(name).replace("$", r"\$")


def plain_number(value: float, digits: int) -> str:
    """Write a number to some significant digits, as 6,000 and not 6e+03, unless it is extreme."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.12g}"


def named_ticks(ax: Any, places: Any, texts: list[str]) -> None:
    """Put texts at some places on the x axis, on a slant if they would not fit side by side."""
    lines = [line for text in texts for line in text.split("\n")]
    longest = max(map(len, lines), default=0)
    if len(texts) * longest > _LETTERS_ACROSS:
        ax.set_xticks(places, texts, rotation=40, ha="right")
    else:
        ax.set_xticks(places, texts)


def whole_ticks(ax: Any) -> None:
    """Tick the x axis at whole numbers, if its scale is linear."""
    if ax.get_xscale() == "linear":
        ticker = optional("matplotlib.ticker", "plot")
        locator = ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
        ax.xaxis.set_major_locator(locator)


def line_style(i: int) -> dict[str, str]:
    """Return the colour and the dashes of a plot's i-th line."""
    rounds, colour = divmod(i, len(_COLOURS))
    return {"color": _COLOURS[colour], "linestyle": _DASHES[rounds % len(_DASHES)]}


def bar_style(i: int) -> dict[str, str]:
    """Return the colour and the hatching of a plot's i-th set of bars."""
    rounds, colour = divmod(i, len(_COLOURS))
    return {"color": _COLOURS[colour], "hatch": _HATCHES[rounds % len(_HATCHES)]}


def shown_names(names: Sequence[Hashable] | None, count: int, prefix: str) -> list[str]:
    """Return ``count`` names as text. With no names, each is the prefix and a position."""
    if names is None:
        return [f"{prefix}{i}" for i in range(count)]
    texts = [plain_text(name) for name in names]
    if len(texts) != count:
        raise ValueError(f"names has {len(texts)} entries, but {count} are needed")
    return texts
