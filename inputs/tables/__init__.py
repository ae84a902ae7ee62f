"""Users' tables, read in steps: `rows` of text, one table of a `stack`, its `shape`, the choice of columns in `table`,
their `values`, and one of their `series`."""
