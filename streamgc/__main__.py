"""`python -m streamgc` is the `streamgc` command."""

from streamgc.cli.main import main

if __name__ == "__main__":
    main()
