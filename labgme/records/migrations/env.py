"""Run the migrations inside the transaction that `labgme.records.database` has opened and locked."""

from alembic import context

from labgme.records.schema import VERSION_TABLE

if hasattr(context, "config"):  # absent when this module is imported by anything but Alembic
    context.configure(context.config.attributes["connection"], version_table=VERSION_TABLE, transactional_ddl=True)
    context.run_migrations()
