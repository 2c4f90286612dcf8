"""From the bytes of a text file, however it was saved, to UTF-8."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CHUNK = 2**24
_UTF8_PAIR = re.compile(rb"[\xc2-\xf4][\x80-\xbf]")
_SAMPLE_WORDS = 5_000
# Western European text has few accented letters in a row and no symbols inside words.
# Cyrillic, Greek, Central European or East Asian text read as Windows-1252 has one or the other.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|[^\x00-\x7f\xa0]{4}|[\ufffd]|[^\W\d_][¡-©«-\xac¯-³µ¶¸-¿×÷ƒ†‡ˆ‰‹›˜Ÿ€„‚][^\W\d_]"  # noqa: RUF001
)


class EncodingError(ValueError):
    """The bytes cannot be decoded with confidence. The message names the line."""


def to_utf8(data: bytes, encoding: str = "auto") -> bytes:
    """Recode `data` to UTF-8 without a byte-order mark.

    A mark outranks `encoding`, since one setting covers files that were saved differently.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = marked or (encoding if encoding != "auto" else _wide_encoding(data) or "auto")
    if encoding in ("auto", "utf-8") and _is_utf8(data):
        result = data
    elif encoding == "auto":
        result = _western(data)
    else:
        result = _recode(data, encoding)
    while result.startswith(codecs.BOM_UTF8):
        result = result[len(codecs.BOM_UTF8) :]
    return result


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero in every other byte."""
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _CHUNK):
            decoder.decode(data[start : start + _CHUNK], start + _CHUNK >= len(data))
    except UnicodeDecodeError:
        return False
    return True


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise EncodingError(f"line {line} is not valid {encoding} text") from None
    except UnicodeError:
        raise EncodingError(f"the text is not valid {encoding}") from None


def _western(data: bytes) -> bytes:
    """Read as Windows-1252, keeping any stretch that is valid UTF-8 (files get pasted together)."""
    stretches = re.compile(rb"[\x80-\xff]+")
    recoded: dict[bytes, bytes] = {}

    def recode(match: re.Match[bytes]) -> bytes:
        stretch = match.group()
        if stretch not in recoded:
            recoded[stretch] = (
                stretch if _is_utf8(stretch) else stretch.decode("cp1252", "replace").encode()
            )
        return recoded[stretch]

    for seen, match in enumerate(stretches.finditer(data)):
        start, end = match.span()
        if seen > _SAMPLE_WORDS:
            break
        around = data[max(start - 1, 0) : end + 1].decode("cp1252", "replace")
        if not _is_utf8(match.group()) and _NOT_WESTERN.search(around):
            line = data.count(b"\n", 0, start) + 1
            raise EncodingError(
                f"line {line} is neither UTF-8 nor Western European text{_guess(data, start)}"
            )
    pieces, start = [], 0
    while start < len(data):
        end = data.find(b"\n", start + _CHUNK) + 1 or len(data)
        piece = data[start:end]
        if _UTF8_PAIR.search(piece):
            pieces.append(stretches.sub(recode, piece))
        else:
            pieces.append(piece.decode("cp1252", "replace").encode())
        start = end
    return b"".join(pieces)


def _guess(data: bytes, start: int) -> str:
    from charset_normalizer import from_bytes

    first = data.rfind(b"\n", 0, start) + 1
    sample = data[first : first + 2**16]
    best = from_bytes(sample[: sample.rfind(b"\n") + 1] or sample).best()
    return f" (it may be {best.encoding})" if best else ""
