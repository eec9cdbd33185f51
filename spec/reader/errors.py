"""The ways in which an archive is refused (README.md, "Words")."""


class Damaged(Exception):
    """The archive breaks a rule."""


class Unsupported(Exception):
    """The archive may be sound, but it is newer, over the limit or encrypted."""


def must(holds: bool, otherwise: str) -> None:
    """States a rule of the format."""
    if not holds:
        raise Damaged(otherwise)


def at_most(value: int, limit: int, what: str) -> int:
    """Returns a value that is within one of the limits of container.md."""
    if value > limit:
        raise Unsupported(f"over the limit: {what} is {value}, and may be {limit}")
    return value


def newer(what: str) -> Unsupported:
    """The error for a version, feature, kind or id that this reader does not know."""
    return Unsupported(f"the archive is newer than this reader: it uses {what}")
