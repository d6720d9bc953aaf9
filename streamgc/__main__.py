"""The `streamgc` command, and `python -m streamgc`."""

import sys

from streamgc.cli.signals import hold_sighup


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        hold_sighup()  # The imports take long enough for a reload to come meanwhile.

    from streamgc.cli.main import main as command

    command()


if __name__ == "__main__":
    main()
