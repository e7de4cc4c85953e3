"""Looking at what a command has left in a folder."""


def contents(folder):
    """The bytes of every file below it, hidden ones too, by relative name."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}
