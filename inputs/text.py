"""Read a text file however it was saved."""

import codecs
from pathlib import Path

from phloop.inputs.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The file's content; at most `max_bytes` are ever read, so a huge file is refused at once."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > max_bytes else file.read(max_bytes + 1)
            if max(len(data), path.stat().st_size) > max_bytes:
                raise InputError(f"{path}: larger than the limit of {max_bytes / 1e6:g} MB")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _either_way(line: bytes) -> str:
    """One line added with another editor must not garble the rest."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def code_page_doubt(path: Path) -> str:
    """Advice, if the file's encoding had to be guessed. Nothing in a file says which code page it is in."""
    try:
        data = read_bytes(path, 1_000_000)
        data.decode(_encoding(data))
    except UnicodeDecodeError:
        return "it was read as Western Windows text; if letters look wrong, save it as UTF-8"
    except InputError:
        pass
    return ""


def decode(data: bytes, source: object) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or else the Western Windows code page."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{source}: damaged {encoding} text; save it again as UTF-8") from None
        text = "".join(map(_either_way, data.splitlines(keepends=True)))
    if "\0" in text:
        raise InputError(f"{source}: not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path, max_bytes: int) -> str:
    return decode(read_bytes(path, max_bytes), path)
