"""`python -m simwise` is the command line."""

from simwise.cli import main

if __name__ == "__main__":
    main()
