"""Self-contained HTML pages and workbooks."""
