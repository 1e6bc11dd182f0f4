"""Alembic scripts. A new revision also goes into `labgme.records.schema.REVISIONS`."""
