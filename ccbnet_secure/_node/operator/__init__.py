"""What an operator runs beside a node: its client, backups and changes of keys."""
