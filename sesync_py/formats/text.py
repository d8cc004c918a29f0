"""From a path, a pipe or an open file to bytes with LF line ends, within limits. Every reader starts here."""

import codecs
import os
import re
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from io import BytesIO
from itertools import chain
from typing import IO, Any, TypeGuard

import numpy as np

from sesync_py.errors import InputError
from sesync_py.formats.report import Report, printable

File = str | os.PathLike[str] | IO[str] | IO[bytes]
"""A path, "-" for the standard stream, or an open file."""

MAX_LINE_BYTES = 8 << 20
MAX_LINES = 100_000_000
MAX_MEASUREMENTS = 20_000_000
MAX_EXPANSION = 200
"""Real graphs shrink 3 to 30 times under gzip."""
FREE_EXPANSION_BYTES = 32 << 20
"""Up to this size, any ratio is fine."""

_JSON_START = re.compile(rb'(\s|\xef\xbb\xbf)*(\{\s*["}]|\[\s*[\[{])')
_CHUNK = 1 << 18  # small enough to stay in cache, and for most blocks to hold a single tag
_MEASUREMENT_WORDS = b"EDGE", b"ODOM", b"MARK", b"INT3", b"BR "  # Open3D's class name has the first
_ARCHIVES = {b"PK\x03\x04": "zip", b"BZh9": "bzip2", b"\xfd7zXZ": "xz", b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc": "7z"}
_SQLITE = b"SQLite format 3\0"
_OTHER_PROGRAMS = {
    _SQLITE[:8]: "an SQLite database. RTAB-Map's is read as a graph, but only from the path of the unpacked file",
    b"\xdb\x01\xf5\x5b\x7b\x1f\x1d\x7b": "Cartographer's .pbstream, which is not supported. Export the graph as g2o",
    b"\x16\0\0\0\0\0\0\0": "slam_toolbox's .posegraph or another Boost archive. Export the graph as g2o",
}


def is_database(source: File) -> TypeGuard[str | os.PathLike[str]]:
    """A pipe is not looked into, since that would use it up."""
    if not isinstance(source, str | os.PathLike) or source == "-" or not os.path.isfile(source):
        return False
    with suppress(OSError), open(source, "rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE
    return False


def name_of(file: File, standard: str) -> str:
    """What messages call a file."""
    if isinstance(file, str | os.PathLike):
        return standard if file == "-" else printable(os.fsdecode(file)) or "''"
    name = getattr(file, "name", None)
    return printable(name) if isinstance(name, str) and name else "<file>"


@contextmanager
def reading(source: File) -> Iterator[tuple[bytes, Report]]:
    """The text of a file. Running out of memory, here or while the caller parses it, is a plain error."""
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise InputError(f"source must be a path, '-' or an open file, not {type(source).__name__}")
    report = Report(name_of(source, "<stdin>"))
    try:
        yield _load(source, report), report
    except MemoryError:
        raise report.error(None, "there is not enough memory to read this file") from None


def blocks(text: bytes) -> Iterator[tuple[int, str]]:
    """Runs of whole lines without the final newline, each with the number of its first line."""
    start, line = 0, 1
    while start < len(text):
        end = text.find(b"\n", min(start + _CHUNK, len(text) - 1))
        block = text[start : len(text) if end < 0 else end]
        yield line, block.decode(errors="replace")
        start, line = start + len(block) + 1, line + count_newlines(block) + 1


def count_newlines(text: bytes) -> int:
    """Several times faster than `bytes.count`."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def _load(source: File, report: Report) -> bytes:
    try:
        with _opened(source) as file:
            return _joined(_with_lf(_in_utf8(_expanded(_chunks(file), report), report)), report)
    except FileNotFoundError:
        raise report.error(None, "no such file. Check the path") from None
    except UnicodeError as error:
        raise report.error(None, f"cannot be decoded: {error}. Save it as UTF-8, or open it in binary mode") from error
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise report.error(None, f"cannot be read: {getattr(error, 'strerror', None) or error}") from error


def _opened(source: File) -> AbstractContextManager[IO[Any]]:
    if source == "-":
        if sys.stdin is None:
            raise OSError("it is closed")
        return nullcontext(getattr(sys.stdin, "buffer", sys.stdin))
    return open(source, "rb") if isinstance(source, str | os.PathLike) else nullcontext(source)


def _chunks(file: IO[Any]) -> Iterator[bytes]:
    while chunk := file.read(_CHUNK):
        yield chunk.encode(errors="surrogateescape") if isinstance(chunk, str) else chunk


def _peek(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Enough of the start to tell a format by, and all the chunks again. A pipe may deliver a byte at a time."""
    head = b""
    while len(head) < 8 and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head, chain([head], chunks)


def _expanded(chunks: Iterator[bytes], report: Report) -> Iterator[bytes]:
    head, chunks = _peek(chunks)
    if not head.startswith(b"\x1f\x8b"):
        yield from chunks
        return
    inflater, packed, size = zlib.decompressobj(wbits=31), 0, 0
    for pending in chunks:
        packed += len(pending)
        while pending := (pending.lstrip(b"\0") if inflater.eof else pending):  # zeros may pad the end
            if inflater.eof:  # `cat a.gz b.gz` is a gzip file too
                inflater = zlib.decompressobj(wbits=31)
            try:
                chunk = inflater.decompress(pending, _CHUNK)
            except zlib.error as error:
                raise report.error(None, f"the gzip data is damaged ({error}). Get a new copy") from error
            pending = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            size += len(chunk)
            if size > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed):
                raise report.error(
                    None, f"the gzip data expands more than {MAX_EXPANSION} times, the limit. If it is real, unpack it"
                )
            yield chunk
    if not inflater.eof:
        raise report.error(None, "the gzip data ends early. Is the file cut off?")


def _in_utf8(chunks: Iterator[bytes], report: Report) -> Iterator[bytes]:
    """Recode UTF-16 and UTF-32. Legacy code pages pass through: their records are ASCII."""
    head, chunks = _peek(chunks)
    if program := _OTHER_PROGRAMS.get(head[:8]):
        raise report.error(None, f"this is a binary file: {program}")
    for magic, archive in _ARCHIVES.items():
        if head.startswith(magic):
            raise report.error(1, f"this is a binary file, a {archive} archive. Unpack it first")
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        start = head[:8].decode(encoding, errors="replace")
        if start.startswith("\ufeff") or (len(head) >= 8 and start.isascii() and "\0" not in start):
            yield from (part.encode() for part in codecs.iterdecode(chunks, encoding))
            return
    yield from chunks


def _with_lf(chunks: Iterable[bytes]) -> Iterator[bytes]:
    after_cr = False
    for chunk in filter(None, chunks):
        rest = chunk.removeprefix(b"\n") if after_cr else chunk
        after_cr = chunk.endswith(b"\r")
        yield rest.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in rest else rest


def _joined(chunks: Iterator[bytes], report: Report) -> bytes:
    """Limits are checked as the data arrives, so that an endless or hostile stream is refused before it is parsed."""
    head, chunks = _peek(chunks)
    next(chunks)
    text, line, column, measurements, counted = BytesIO(), 1, 0, 0, 0
    for chunk in chain([head.removeprefix(codecs.BOM_UTF8)], chunks):
        if (zero := chunk.find(b"\0")) >= 0:
            where = line + chunk.count(b"\n", 0, zero)
            raise report.error(where, "this is a binary file, or a damaged one: it has a zero byte. Expected text")
        ends = count_newlines(chunk)
        if column + (chunk.find(b"\n") if ends else len(chunk)) > MAX_LINE_BYTES:
            raise report.error(line, f"the line is longer than {MAX_LINE_BYTES:,} bytes, the limit. Is this a graph?")
        column = len(chunk) - chunk.rfind(b"\n") - 1 if ends else column + len(chunk)
        line += ends
        if line - (not column) > MAX_LINES:
            raise report.error(MAX_LINES + 1, f"more than {MAX_LINES:,} lines, the limit. Split the graph")
        text.write(chunk)
        if line > MAX_MEASUREMENTS:  # with fewer lines, there is no need to count
            text.seek(max(counted - 3, 0))  # a word may straddle two chunks
            while piece := text.read(_CHUNK) + text.readline():
                measurements += sum(map(piece.upper().count, _MEASUREMENT_WORDS))
            counted = text.tell()
            if measurements > MAX_MEASUREMENTS:
                raise report.error(None, f"more than {MAX_MEASUREMENTS:,} measurements, the limit. Split the graph")
    return text.getvalue()


def is_json(text: bytes) -> bool:
    return bool(_JSON_START.match(text[:4096]))
