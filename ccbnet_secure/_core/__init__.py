"""What a `sealed` member must trust. It imports nothing else of this package but `errors`."""
