"""`dfp validate`."""

import sys

import click

from dfp.cli.output import print_table


@click.command()
@click.argument("cases", metavar="[CASE]...", nargs=-1)
@click.option("--markdown", is_flag=True, help="Print the validation page of the manual.")
@click.option("--workers", type=click.IntRange(min=1), metavar="N", help="Threads.")
def validate(cases: tuple[str, ...], markdown: bool, workers: int | None) -> None:
    """Compare dfp with reference and published answers."""
    from dfp.validation import suite

    checks = suite.run_checks(cases, workers)
    if markdown:
        click.echo(suite.as_markdown(checks))
    else:
        print_table(suite.HEADINGS, (check.cells() for check in checks))
        click.echo(suite.tally(checks))
    sys.exit(0 if all(check.passed for check in checks) else 1)
