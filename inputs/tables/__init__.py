"""Users' tables, read in steps: `rows` of text, their `shape`, the choice of columns in `table`, their `values`, and
one of their `series`."""
