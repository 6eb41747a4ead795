"""Decodes a file's bytes, and finds their encoding if the user has not named it."""

import codecs
import re
import unicodedata

from jaxcg.data.options import ReadOptions
from jaxcg.runtime.wording import quoted, warn

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A guess is limited to the encodings in which Windows and old Macs save tables.
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 949, 950)), "gb18030", "mac_roman"]


def tidy(text: str) -> str:
    """Remove the differences that nobody can see: zero-width marks, padding NULs, and accents stored apart."""
    for invisible in "\ufeff\u200b\u200e\u200f\u2060\x00":
        text = text.replace(invisible, "")
    return unicodedata.normalize("NFC", text)


def decode(raw: bytes, options: ReadOptions) -> str:
    """The text in `raw`. A code page is never certain, so a guess at one comes with a warning."""
    encoding = options.encoding or _marked_encoding(raw)
    if encoding is None and len(re.findall(rb"[\x00-\x08\x0e-\x19]", raw[:4096])) > max(4, len(raw[:4096]) // 20):
        raise ValueError("it is not text, nor an xlsx, Parquet, Stata, SAS or SPSS file. Export the table as CSV.")
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        example = options.hint("encoding", "cp1252")
        raise ValueError(f"there is no encoding named {encoding!r}. Give one such as {example}.") from None
    except UnicodeDecodeError as error:
        if encoding or _mostly_utf8(raw):
            guess = None
        else:
            guess = _code_page(raw)
        if guess is None:
            line = len((raw[: error.start].decode(encoding or "utf-8", "replace") + ".").splitlines())
            raise ValueError(
                f"line {line} is not valid {encoding or 'UTF-8'} text (byte 0x{raw[error.start]:02x}). "
                f"Retype that line, or name the file's encoding, as in {options.hint('encoding', 'cp1252')}."
            ) from None
        text = raw.decode(guess)
        _warn_of_guess(text, guess, options)
    return tidy(text).removesuffix("\x1a")  # DOS programs end a file with Ctrl-Z.


def decode_words(words: list[bytes], options: ReadOptions) -> list[str]:
    """Decode the names and labels of a Stata, SAS or SPSS file.

    Such a file cuts long text short, perhaps within a character, so invalid UTF-8 gives a warning and not an error.
    """
    raw = b"\n".join(words)
    if options.encoding is not None:
        decode(b" ", options)  # Refuses an unknown name.
        if not _decodes(raw, options.encoding):
            raise ValueError(f"its text is not valid {options.encoding}. Leave out {options.hint('encoding')}.")
    encoding = options.encoding or "utf-8"
    if not _decodes(raw, encoding):
        if _mostly_utf8(raw):
            encoding = "utf-8"
        else:
            encoding = _code_page(raw) or "latin-1"
        _warn_of_guess(raw.decode(encoding, "replace"), encoding, options)
    return [word.decode(encoding, "replace") for word in words]


def _warn_of_guess(text: str, guess: str, options: ReadOptions) -> None:
    """Warn that the encoding was guessed, and show a word by which the user can judge the guess."""
    word = re.search(r"\w{0,20}[^\x00-\x7f][^,;\t\r\n\"]{0,20}", text)
    warn(
        f"the file is not UTF-8. It was read as {guess}, which gives {quoted(word and word[0])}. "
        f"If that looks wrong, name its encoding with {options.hint('encoding')}."
    )


def _marked_encoding(raw: bytes) -> str | None:
    """The Unicode encoding that the first bytes show, or None."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # UTF-16 without its mark: every other byte of digits and separators is zero.
    even = raw[0:4096:2].count(0)
    odd = raw[1:4096:2].count(0)
    if max(even, odd) > len(raw[:4096]) / 4 and min(even, odd) < max(even, odd) / 10:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _foreign_words(raw: bytes) -> list[bytes]:
    """A sample of the distinct cells that are not ASCII. Only these say anything about the encoding."""
    lines = (line for line in raw.splitlines() if not line.isascii())
    cells = dict.fromkeys(cell for line in lines for cell in re.split(rb'[,;\t"]', line) if not cell.isascii())
    return list(cells)[:2000]


def _mostly_utf8(raw: bytes) -> bool:
    """Whether this is UTF-8 with damage. Read as a code page, one label would silently become two."""
    words = _foreign_words(raw)
    return 3 * sum("\ufffd" not in word.decode("utf-8", "replace") for word in words) >= len(words)


def _code_page(raw: bytes) -> str | None:
    """Guess the code page of text that is not UTF-8, or return None if none fits."""
    sample = b" ".join(_foreign_words(raw))
    # Detectors need more text than a table's few labels, and lone accents among plain letters are mostly Western.
    if re.search(rb"[\x80-\xff]{3}", sample):
        candidates = []
    else:
        candidates = ["cp1252"]
    if not (candidates and _decodes(raw, "cp1252")):
        from charset_normalizer import from_bytes

        candidates = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    return next((encoding for encoding in candidates if _decodes(raw, encoding)), None)


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
