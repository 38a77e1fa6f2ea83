"""The messages of crstats, which name functions and arguments, in the words of the panel."""


def in_plain_words(message: str) -> str:
    return message
