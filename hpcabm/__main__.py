"""`python -m hpcabm` is the `hpcabm` command."""

from hpcabm.cli import main

if __name__ == "__main__":
    main()
