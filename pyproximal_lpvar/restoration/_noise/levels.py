"""A name that lazy results in format 3 need in order to load."""


class Level:
    """It takes any values, since nothing reads them."""

    def __init__(self, *values: object) -> None:
        pass
