"""HTML pages, terminal tables and figures."""
