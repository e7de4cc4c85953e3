"""Floor plans and printable sheets as files."""
