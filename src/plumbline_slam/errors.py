"""The package's own error."""


class InputError(ValueError):
    """A file, setting or frame that cannot be used. The message names the cause and the cure."""
