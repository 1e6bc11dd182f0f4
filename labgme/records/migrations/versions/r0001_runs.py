"""The table of runs."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Integer, LargeBinary, Text

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "labgme_runs",
        Column("run_id", Text, primary_key=True),
        Column("version", Integer, nullable=False),
        Column("sequence", BigInteger, nullable=False),
        Column("digest", Text, nullable=False),
        Column("started_at", Text, nullable=False, index=True),
        Column("updated_at", Text, nullable=False),
        Column("host", Text, nullable=False),
        Column("sample", Text),
        Column("operator", Text),
        Column("tags", Text, nullable=False),
        Column("graph", Text, nullable=False),
        Column("shots", BigInteger, nullable=False),
        Column("certified_k", Integer),
        Column("certified_partition", Text),
        Column("fidelity_bound", Double),
        Column("stop_reason", Text),
        Column("software", Text, nullable=False),
        *(
            Column(name, Text, nullable=False)
            for name in ("legs", "ending", "target", "settings", "source", "instruments", "calibration", "status")
        ),
        Column("trace", LargeBinary, nullable=False),
        Column("state", LargeBinary, nullable=False),
    )
