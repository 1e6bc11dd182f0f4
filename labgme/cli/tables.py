"""`labgme tables`."""

from dataclasses import asdict

from labgme.cli.narration import telling
from labgme.cli.options import AsJson
from labgme.cli.output import console, plain_table, print_json


def tables(as_json: AsJson = False) -> None:
    """Recompute the four tables of arXiv:2504.21076."""
    from labgme.simulation.tables import paper_tables
    from labgme.wording.words import verdict_words

    with telling("simulating the paper's states"):
        computed = paper_tables()
    if as_json:
        print_json({"tables": {title: [asdict(row) for row in rows] for title, rows in computed.items()}})
        return
    screen = console()
    for title, rows in computed.items():
        headings = ("graph", "n", "Tóth-Gühne", "colouring", "all terms", "generators", "F", "labgme")
        table = plain_table(*headings)
        for row in rows:
            verdicts = (row.toth_guehne_k, row.colouring_k, row.certified_k, row.generators_only_k, row.stabilizers_k)
            *papers, own = [f"{k}-insep" if k and k > 2 else verdict_words(k) for k in verdicts]
            table.add_row(row.graph, str(row.qubits), *papers, f"{row.fidelity:.3f}", own)
        screen.print(title, table, "", sep="\n")
    screen.print('The paper\'s criterion gives "all terms"; "generators" bounds the edge terms by its SDP instead.')
    screen.print('"labgme" is not in the paper: it adds the further stabilizers that a run measures.')
