"""The table of commands."""

import typer

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def _labgme() -> None:
    """Certify multipartite entanglement of microwave graph states while the run is going."""
