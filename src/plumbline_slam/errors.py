"""The package's own error."""

BAD_INPUT = 2
"""The exit status after an `InputError`."""


class InputError(ValueError):
    """A file, setting or frame that cannot be used. The message names the cause and the cure."""
