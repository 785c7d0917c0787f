"""`python -m fem`."""

from fem.cli import main

main()
