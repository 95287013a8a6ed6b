"""What all the plots share: colours, legends, and names that stay text."""

from collections.abc import Hashable, Sequence
from typing import Any

from .extras import optional

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
_COLOURS = "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#F0E442"
_DASHES, _HATCHES = ("-", "--", ":", "-."), ("", "//", "..", "xx")
_LETTERS_ACROSS = 55  # That fit side by side under an axis


def axes_for(ax: Any) -> Any:
    """The caller's axes, or those of a new figure."""
    if ax is None:
        return optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    if not isinstance(ax, optional("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    return ax


def add_legend(ax: Any, drawn: list[Any], **place: Any) -> None:
    """List what was there, and then all that we have drawn, even if its label begins with _."""
    ours = set(map(id, drawn))
    artists = [each for each in ax.get_legend_handles_labels()[0] if id(each) not in ours] + drawn
    legend = ax.legend(artists, ["?"] * len(artists), **place)
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set_text(artist.get_label())


def plain_text(name: object) -> str:
    """matplotlib would typeset what stands between two $."""
    return str(name).replace("$", r"\$")


def plain_number(value: float, digits: int) -> str:
    """Rounded, and with no exponent unless it is tiny or huge: 6,000 and not 6e+03."""
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def named_ticks(ax: Any, places: Any, texts: list[str]) -> None:
    """Tick the x axis with these, on a slant if they would not fit side by side."""
    longest = max((len(line) for text in texts for line in text.split("\n")), default=0)
    slant = {"rotation": 40, "ha": "right"} if len(texts) * longest > _LETTERS_ACROSS else {}
    ax.set_xticks(places, texts, **slant)


def whole_ticks(ax: Any) -> None:
    """Tick the x axis at whole numbers."""
    if ax.get_xscale() == "linear":
        locator = optional("matplotlib.ticker", "plot").MaxNLocator
        ax.xaxis.set_major_locator(locator("auto", integer=True, steps=[1, 2, 5, 10]))


def line_style(i: int) -> dict[str, str]:
    """The look of the i-th line."""
    return {
        "color": _COLOURS[i % len(_COLOURS)],
        "linestyle": _DASHES[i // len(_COLOURS) % len(_DASHES)],
    }


def shown_names(names: Sequence[Hashable] | None, count: int, prefix: str) -> list[str]:
    """The names as text, or else the prefix and a position."""
    labels = [f"{prefix}{i}" for i in range(count)] if names is None else [*map(plain_text, names)]
    if len(labels) != count:
        raise ValueError(f"names has {len(labels)} entries, but {count} are needed")
    return labels


def bar_style(i: int) -> dict[str, str]:
    """The look of the i-th set of bars."""
    return {"color": line_style(i)["color"], "hatch": _HATCHES[i // len(_COLOURS) % len(_HATCHES)]}
