"""What the user describes: the schema, loading, overrides and checks, and the reader of every table."""
