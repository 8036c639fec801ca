"""The one engine: it runs the cells of any plan, and keeps their folder."""
