"""`python -m jaxqaoa`."""

from jaxqaoa._cli.main import main

main(prog_name="jaxqaoa")
