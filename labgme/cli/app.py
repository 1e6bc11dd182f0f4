"""The table of commands."""

from typing import Annotated

import typer

from labgme import __version__
from labgme.cli import bounds, calibrate, certify, demo, evaluate, live, plan, runs, simulate, tables, terms

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

for _command in (
    demo.demo,
    live.run,
    live.acquire,
    live.monitor,
    certify.certify,
    evaluate.evaluate,
    plan.plan,
    calibrate.calibrate,
    bounds.bounds,
    terms.terms,
    simulate.simulate,
    tables.tables,
    live.keys,
):
    app.command()(_command)
app.add_typer(runs.app, name="runs")


@app.callback(invoke_without_command=True)
def _labgme(
    context: typer.Context, version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False
) -> None:
    """Certify multipartite entanglement of microwave graph states while the run is going."""
    if version or context.invoked_subcommand is None:
        print(f"labgme {__version__}" if version else context.get_help())
        raise typer.Exit


#: Built once, since that takes longer than many a command that a script calls through `main`.
command = typer.main.get_command(app)
