"""Internal: what each audit finds, as plain data."""
