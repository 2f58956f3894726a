"""Result folders as nodes."""
