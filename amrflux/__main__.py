"""`python -m amrflux` is the `amrflux` command."""

from .cli import main

if __name__ == "__main__":
    main()
