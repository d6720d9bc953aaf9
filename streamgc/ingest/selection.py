"""Which columns of a recording are channels, and what they are called."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

from streamgc.errors import InputError, listed
from streamgc.ingest.options import ReadOptions
from streamgc.limits import MAX_CHANNELS, MAX_NAME_LENGTH
from streamgc.moved import moved_names

_NAMES_SHOWN = 20

__getattr__ = moved_names(
    "streamgc_adapters.cells.roles", "TIME COUNTER MARKER LABEL STATUS plain_words role_of"
)


def unique_names(names: Iterable[str]) -> list[str]:
    """Trimmed names: an empty one becomes `ch3` after its place, and a repeat `name_2`."""
    given = [name.strip() for name in names]
    reserved = set(given)
    result: dict[str, None] = {}
    copies: dict[str, int] = {}
    for place, label in enumerate(given):
        if len(label) > MAX_NAME_LENGTH:
            raise InputError(
                f"The name '{label[:40]}...' is longer than the limit of {MAX_NAME_LENGTH} "
                "characters. Shorten it."
            )
        name = stem = label or f"ch{place}"
        while name in result or (name != label and name in reserved):
            copies[stem] = copies.get(stem, 1) + 1
            name = f"{stem}_{copies[stem]}"
        result[name] = None
    return list(result)


def place_of(name: str, names: Sequence[str], option: str) -> int:
    """Where `name` is among `names`; if nowhere, an error that suggests what `option` meant."""
    if name in names:
        return names.index(name)
    folded = {known.casefold(): known for known in names}
    close = get_close_matches(name.casefold(), folded, n=1)
    hint = f" Did you mean '{folded[close[0]]}'?" if close else ""
    raise InputError(
        f"{option} names '{name}', which is not in the data.{hint} "
        f"It has {listed(names, _NAMES_SHOWN)}."
    )


def select_channels(names: Sequence[str], options: ReadOptions) -> list[int]:
    """The places in `names` that `channels` and `exclude` leave, in the order asked for.

    Examples:
        >>> select_channels(["Fz", "Cz", "Pz"], ReadOptions(exclude="Cz"))
        [0, 2]
    """
    wanted = [place_of(name, names, "--channels") for name in dict.fromkeys(options.channels)]
    unwanted = {place_of(name, names, "--exclude") for name in options.exclude}
    places = [place for place in wanted or range(len(names)) if place not in unwanted]
    if names and not places:
        raise InputError("--exclude leaves no channels. Exclude fewer.")
    return places


def check_channel_count(count: int) -> None:
    """Refuse more channels than the stated limit."""
    if count > MAX_CHANNELS:
        raise InputError(
            f"The data has {count} channels, and the limit is {MAX_CHANNELS}. Pick some with "
            "--channels. If each row is a channel, transpose the table."
        )
