"""Internal: answers as a function of the tables, for `table-fitting` and for `exposure`."""
