"""The table of commands."""

from typing import Annotated

import typer

from labgme import __version__
from labgme.cli import bounds, calibrate, certify, demo, evaluate, live, plan, runs, simulate, tables, terms

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

app.command()(demo.demo)
app.command()(live.run)
app.command()(live.acquire)
app.command()(live.monitor)
app.command()(certify.certify)
app.command()(evaluate.evaluate)
app.command()(plan.plan)
app.command()(calibrate.calibrate)
app.command()(bounds.bounds)
app.command()(terms.terms)
app.command()(simulate.simulate)
app.command()(tables.tables)
app.command()(live.keys)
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
