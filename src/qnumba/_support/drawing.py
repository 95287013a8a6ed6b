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
        return new_axes
    if not isinstance(ax, optional("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    return ax


def add_legend(ax: Any, drawn: list[Any], **place: Any) -> None:
    """Add a legend of what the axes already had, followed by the artists that we have ``drawn``."""
    our_ids = set(map(id, drawn))
    labelled, _ = ax.get_legend_handles_labels()
    earlier = [artist for artist in labelled if id(artist) not in our_ids]
    artists = earlier + drawn

    # matplotlib leaves out a label that begins with _, so the real labels are put in afterwards.
    placeholders = ["?"] * len(artists)
    legend = ax.legend(artists, placeholders, **place)
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set_text(artist.get_label())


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
