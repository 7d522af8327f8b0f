"""Finding out how a text file is encoded."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts like UTF-16, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp932", "gb18030", "cp949", "big5", "koi8_r", "cp874", *(f"cp{page}" for page in range(1250, 1258))]
# Python's "surrogateescape" keeps an undecodable byte b as the character U+DC00 + b.
_ESCAPED_AS_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_ESCAPED = re.compile("[\udc80-\udcff]")


def detect_encoding(head: bytes) -> tuple[str, bool]:
    """The encoding of a file that starts with `head`, and whether it is a guess."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding, False
    even, odd = head[0:2000:2], head[1:2000:2]
    for zeros, rest, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and rest.count(0) < len(rest) / 10:
            return encoding, False
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(head)
    if text.isascii():
        return "utf-8", False
    n_invalid = len(_ESCAPED.findall(text))
    if 2 * n_invalid < len(text) - len(text.encode("ascii", "ignore")):
        return "utf-8", False
    return _guess_code_page(head), True


def repair(text: str) -> str:
    """Read the bytes that were invalid in a UTF-8 file as Western letters."""
    return text if text.isascii() or not _ESCAPED.search(text) else text.translate(_ESCAPED_AS_WESTERN)


def _guess_code_page(head: bytes) -> str:
    # Accents stand alone among ASCII letters. On so little evidence the commonest page beats statistics.
    runs = re.findall(rb"[\x80-\xff]+", head)
    inside_words = re.findall(rb"[A-Za-z][\x80-\xff]{2}(?=[a-z])", head)
    if sum(map(len, runs)) - len(inside_words) < 1.5 * len(runs):
        return "cp1252"
    from charset_normalizer import from_bytes

    lines = [line for line in head.splitlines() if not line.isascii()]
    best = from_bytes(b"\n".join(lines[:200]), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
