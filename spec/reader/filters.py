"""Filters 64 to 73 (filters.md).

Each takes its parameters, its decoded parts and the size. The caller checks that all are used up.
"""

import re
from itertools import groupby

from classic import copy
from errors import must
from fields import Fields, unfold, wrap
from x86 import LONGEST, find_shape


def exactly(count: int, parts: list[Fields]) -> list[Fields]:
    must(len(parts) == count, f"a filter has {len(parts)} parts, not {count}")
    return parts


def split(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    return b"".join(part.rest() for part in parts)


def repeats(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    escape = parameters.u8()
    literals, lengths, distances = exactly(3, parts)
    out = bytearray()
    distance = 0
    for byte in literals.rest():
        length = lengths.varint() if byte == escape else 0
        if length == 0:
            out.append(byte)
        else:
            distance = distances.varint() or distance
            copy(out, distance, length, size)
    return bytes(out)


def x86(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    code, calls, long_jumps, data_addresses, short_jumps = exactly(5, parts)
    addresses = {"c": calls, "j": long_jumps, "d": data_addresses}
    out = bytearray()
    while size - len(out) >= LONGEST:
        head, address, tail = find_shape(code.data[code.at : code.at + LONGEST].ljust(LONGEST, b"\0"))
        out += code.take(head)
        if address == "s":
            out += short_jumps.take(1)
        elif address:
            target = int.from_bytes(addresses[address].take(4), "big")
            end = len(out) + 4 + tail
            out += ((target - end) % 2**32).to_bytes(4, "little")
        out += code.take(tail)
    return bytes(out) + code.rest()


def arm64(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    lead = parameters.ranged(0, 3, "the lead")
    code, calls = exactly(2, parts)
    out = bytearray(code.take(lead))
    for i in range((size - lead) // 4):
        t = code.u8()
        is_call = 0x94 <= t <= 0x97
        word = t << 24 | int.from_bytes((calls if is_call else code).take(3), "big")
        if is_call:
            word = word & 0xFC000000 | (word - i) % 2**26
        elif t & 0x9F == 0x90:
            page = (word >> 5) % 2**19 * 4 + (word >> 29) % 4
            page = (page - i // 1024) % 2**21
            word = word & 0x9F00001F | page % 4 << 29 | page // 4 << 5
        out += word.to_bytes(4, "little")
    return bytes(out) + code.rest()


def records(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    w = parameters.ranged(1, 8, "the width of a word")
    highest_first = parameters.ranged(0, 1, "the order of bytes")
    before, after = parameters.sized(), parameters.sized()
    terms: list[tuple[int, int]] = []
    while parameters.left():
        distance, weight = parameters.ranged(1, 2**28, "a term's distance"), parameters.signed()
        must(len(terms) < 32 and -32768 <= weight <= 32767, "records has too many terms, or too heavy a one")
        terms.append((distance, weight))
    planes = [part.rest() for part in parts]
    must(1 <= len(planes) <= 64 and len(planes) % w == 0, "records has a wrong number of planes")
    must(all(len(plane) == len(planes[0]) for plane in planes), "planes differ in length")

    words: list[int] = []
    for record in zip(*planes):
        for at in range(0, len(record), w):
            residue = int.from_bytes(record[at : at + w], "little")
            words.append((predict(words, terms, w) + unfold(residue)) % 256**w if terms else residue)
    return before + b"".join(word.to_bytes(w, "big" if highest_first else "little") for word in words) + after


def predict(words: list[int], terms: list[tuple[int, int]], w: int) -> int:
    """Returns base + sum for the next word."""
    base, *others = (words[-distance] if distance <= len(words) else 0 for distance, _ in terms)
    products = (wrap(word - base, 8 * w) * weight for word, (_, weight) in zip(others, terms[1:]))
    return base + (wrap(512 + sum(products), 64) >> 10)


def columns(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    delimiter = parameters.u8()
    must(len(parts) > 0, "columns has no part")
    out = bytearray()
    column = 0
    while len(out) < size:
        out += take_field(parts[column], delimiter)
        column = 0 if out[-1] == ord("\n") else min(column + 1, len(parts) - 1)
    return bytes(out)


def take_field(part: Fields, delimiter: int) -> bytearray:
    field = bytearray()
    quotes = 0
    while True:
        byte = part.u8()
        field.append(byte)
        quotes += byte == ord('"')
        if byte == ord("\n") or (byte == delimiter and quotes % 2 == 0) or not part.left():
            return field


def regions(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    out = bytearray()
    while parameters.left():
        part = parameters.varint()
        must(part < len(parts), f"a stretch is from part {part} of {len(parts)}")
        out += parts[part].take(parameters.varint())
    return bytes(out)


MPEG1_GRANULE = [8, 4, 6, 3, 8, 4, 0, 6, 5, 5, 7, 3]
MPEG2_GRANULE = [8, 4, 6, 3, 8, 5, 4, 6, 5, 5, 7, 2]
# By whether a frame is MPEG-1, and whether it is mono.
MP3_WIDTHS = {
    (True, False): [5, 4, 3, 8] + 4 * MPEG1_GRANULE,
    (True, True): [5, 4, 5, 4] + 2 * MPEG1_GRANULE,
    (False, False): [4, 4, 2, 0] + 2 * MPEG2_GRANULE,
    (False, True): [4, 4, 1, 0] + MPEG2_GRANULE,
}


def mp3(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    must(len(parts) == 3, "the mp3 filter does not have three parts")
    other, frames, granules = parts
    out = bytearray()
    while frames.left():
        out += other.take(int.from_bytes(frames.take(2), "big"))
        header, shared = frames.take(3), frames.take(4)
        if not any(header):
            must(not any(shared), "a record has fields and no frame")
            continue

        out += b"\xff" + header + other.take(0 if header[0] % 2 else 2)
        widths = MP3_WIDTHS[header[0] & 8 != 0, header[2] >= 192]
        joined = 0
        for field, width in zip(shared + granules.take(len(widths) - 4), widths):
            must(field < 2**width, "a field does not fit its width")
            joined = joined << width | field
        out += joined.to_bytes(sum(widths) // 8, "big")
    return bytes(out + other.rest())


def restore_piece(piece: bytes, size: int) -> bytearray:
    out = bytearray()
    levels: list[bytes] = []
    for line in re.findall(rb"[^\n]*\n|[^\n]+", piece):
        if not line.startswith((b"\n", b"\r")):
            while line.startswith(b"\5"):
                must(len(levels) > 0, "a line closes a level that is not open")
                levels.pop()
                line = line[1:]
            out += b"".join(levels)
            if blanks := line[: len(line) - len(line.lstrip(b" \t"))]:
                levels.append(blanks)
        out += line
        must(len(out) <= size, "text runs past its size")
    return out


def text(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    pieces, aside, lengths = exactly(3, parts)
    first, *others = pieces.rest().split(b"\6")
    out = restore_piece(first, size)
    for piece in others:
        out += aside.take(lengths.varint())
        out += restore_piece(piece, size - len(out))
    return bytes(out)


def sequences(parameters: Fields, parts: list[Fields], size: int) -> bytes:
    pieces, stored, qualities, codes = exactly(4, parts)
    runs: list[tuple[int, int]] = []
    length = 0
    while codes.left():
        code = codes.varint()
        length = max(code - 1, 0) // 2 or length
        runs.append((code, length))

    restored = bytearray()
    complements = bytes.maketrans(b"ATCGatcg", b"TAGCtagc")
    for is_turned, row in groupby((run for run in runs if run[0] != 0), lambda run: run[0] % 2 == 0):
        stretch = stored.take(sum(length for _, length in row))
        restored += stretch[::-1].translate(complements) if is_turned else stretch
    bases = Fields(bytes(restored))

    first, *others = pieces.rest().split(b"\6")
    must(len(others) == len(runs), "the text has not one mark for each run")
    out = bytearray(first)
    for (code, length), piece in zip(runs, others):
        out += (bases if code else qualities).take(length) + piece
    return bytes(out)
