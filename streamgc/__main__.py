"""The `streamgc` command, and `python -m streamgc`."""

import gc
import sys

from streamgc.cli.signals import hold_sighup

OBJECTS_A_COLLECTION = 20_000
"""At Python's 700, a tenth of the start goes on searching the imports for garbage."""


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        hold_sighup()  # The imports take long enough for a reload to come meanwhile.

    gc.set_threshold(OBJECTS_A_COLLECTION)
    from streamgc.cli.main import main as command

    try:
        command()
    finally:
        gc.freeze()  # Spares a last search of everything for garbage.


if __name__ == "__main__":
    main()
