"""The one table reader: `small` gives a whole table with no heavy library, `large` streams one."""
