"""What a layout's reader returns."""

from typing import Any


class Instance:
    """The name of a function in `discopt.models`, and the file's data as its arguments."""

    def __init__(self, model: str, *arguments: Any, **options: Any) -> None:
        self.model, self.arguments, self.options = model, arguments, options
