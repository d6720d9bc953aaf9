"""Which columns of a recording are channels, and what they are called."""

from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches

from streamgc.channels.wildcards import matches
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


def is_pattern(entry: str) -> bool:
    return "*" in entry or "?" in entry


def places_named(
    entries: Iterable[str], names: Sequence[str], is_signal: Callable[[int], bool] = lambda _: True
) -> list[int]:
    """The places in `names` that the entries of `channels` or `exclude` stand for, in their order.

    An entry that is a name means that one alone. Otherwise `*` and `?` are wildcards, which find
    only signals: `t*` does not make a channel of the time.
    """
    place = {name: at for at, name in reversed(list(enumerate(names)))}
    found: list[int] = []
    for entry in entries:
        if entry in place:
            found.append(place[entry])
        elif is_pattern(entry):
            found += filter(is_signal, matches(entry, names).nonzero()[0].tolist())
    return list(dict.fromkeys(found))


def select_channels(
    names: Sequence[str], options: ReadOptions, is_signal: Callable[[int], bool] = lambda _: True
) -> list[int]:
    """The places in `names` that `channels` and `exclude` leave, in the order asked for.

    Examples:
        >>> select_channels(["Fz", "Cz", "Pz", "EOG"], ReadOptions(channels="?z", exclude="Cz"))
        [0, 2]
    """
    for option, entries in (("--channels", options.channels), ("--exclude", options.exclude)):
        for entry in entries:
            if not is_pattern(entry):
                place_of(entry, names, option)
            elif not places_named([entry], names):
                raise InputError(
                    f"{option} has '{entry}', which matches nothing in the data. "
                    f"It has {listed(names, _NAMES_SHOWN)}."
                )
    wanted = places_named(options.channels, names, is_signal)
    if options.channels and not wanted:
        others = listed(names[at] for at in places_named(options.channels, names))
        raise InputError(f"--channels matches no signal, only {others}. Give such names in full.")
    unwanted = set(places_named(options.exclude, names))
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
