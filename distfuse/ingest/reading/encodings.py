"""Detecting the character encoding of a text file."""

import codecs
import re

from distfuse.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER_SCRIPTS = ["cp949", "gb18030", "cp932", "cp950", "cp1251", "koi8_r", "cp1253", "cp1255", "cp1256"]
# The bytes of each language's everyday letters, for text that is too short for the detector to know the language.
_EVERYDAY = {
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp1251": rb"(?<![\x80-\xff])[\xa8\xaa\xaf\xb2\xc0-\xdf]?[\xb3\xb8\xba\xbf\xe0-\xff]+(?![\x80-\xff])|[\xab\xbb]",
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
}
MOSTLY = 0.9
CLEAR_LEAD = 0.1  # in how well the letters fit a language


def wide_encoding(head: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32, by a byte order mark or by zeros in every other byte."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def guess_encoding(content: bytes, source: str) -> str:
    """Choose among the encodings that extend ASCII, or refuse a text that leaves doubt."""
    if _is_utf8(content):
        return "utf-8"
    sample = _fields_beyond_ascii(content)
    is_latin = _is_latin(sample)
    # Western text has no symbols inside its words, as Polish has when it is taken for Western.
    if is_latin and not re.search(r"[^\W\d][£¥³¹¾¿¼\ufffd][^\W\d]", sample.decode("cp1252", "replace")):
        return "cp1252"
    if found := _detected(sample, _LATIN if is_latin else _OTHER_SCRIPTS):
        return found
    raise InputError(
        f"{source} is not UTF-8, and its text leaves the encoding in doubt. Name it with --encoding, such as "
        "cp1250 (Central European), cp1251 (Cyrillic), gbk (Chinese), cp932 (Japanese) or cp949 (Korean)."
    )


def _is_utf8(content: bytes) -> bool:
    """Whether it is UTF-8, apart from a stray byte or a cut in the middle of a character."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(content)
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return 5 * text.count("\ufffd") <= beyond_ascii


def _fields_beyond_ascii(content: bytes) -> bytes:
    """Return a sample of the distinct fields that are not ASCII, since only they show the encoding."""
    whole_lines = content[: content.rfind(b"\n") + 1] or content
    fields = re.split(rb'[\r\n,;\t"]', whole_lines)
    telling = [field for field in dict.fromkeys(fields) if not field.isascii()]
    return b" ".join(telling[:2000]) or content


def _is_latin(sample: bytes) -> bool:
    """Whether the bytes beyond ASCII mostly stand alone or inside words of ASCII letters, as accented letters do."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    in_words = re.findall(rb"(?<=[A-Za-z]{2})[\x80-\xff]{1,2}|(?<![\x80-\xff])[\x80-\xff]{1,2}(?=[A-Za-z]{2})", sample)
    single = sum(len(run) == 1 for run in runs)
    return max(map(len, runs)) < 4 and len(in_words) + single >= len(runs) / 2


def _detected(sample: bytes, candidates: list[str]) -> str | None:
    """Return the candidate that fits clearly best, if there is one."""
    from charset_normalizer import from_bytes

    def is_everyday(encoding: str) -> bool:
        left = re.sub(_EVERYDAY[encoding], b"", sample)
        return len(re.findall(rb"[\x80-\xff]", left)) <= (1 - MOSTLY) * len(re.findall(rb"[\x80-\xff]", sample))

    everyday = [encoding for encoding in _EVERYDAY if encoding in candidates and is_everyday(encoding)]
    if "cp949" in everyday:  # every Korean syllable is a Chinese character too, and only some the other way round
        return "cp949"
    matches = list(from_bytes(sample, cp_isolation=everyday or candidates, preemptive_behaviour=False))
    if not matches or (not everyday and matches[0].coherence < CLEAR_LEAD):
        return None
    best, *others = matches
    rivals = [
        other for other in others if other.chaos < best.chaos + 0.05 and other.coherence > best.coherence - CLEAR_LEAD
    ]
    return None if rivals else best.encoding
