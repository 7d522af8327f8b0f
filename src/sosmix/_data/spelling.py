"""When two spellings are the same word."""

import unicodedata


def folded(text: str) -> str:
    """Equal for texts that differ only in case, blanks or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
