"""The one exception."""


class Error(Exception):
    """A fault in a model, its data or its options. It prints as the whole diagnostic."""

    __module__ = "optc"

    def __init__(
        self, diagnostic: str, message: str | None = None, line: int | None = None, column: int | None = None
    ) -> None:
        super().__init__(diagnostic)
        self.message = message or diagnostic
        self.line = line
        self.column = column
