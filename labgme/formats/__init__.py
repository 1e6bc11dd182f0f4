"""Text files as people save them: encodings, tables, TOML and edge lists."""
