"""`python -m fem`."""

from fem.cli import program

program()
