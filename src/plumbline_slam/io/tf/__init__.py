"""The transform tree."""
