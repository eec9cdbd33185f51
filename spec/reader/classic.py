"""Codecs 0 to 8 (codecs.md). Each takes a body and a size, which is not 0."""

from itertools import accumulate

from bits import Bits, HuffmanTable, RangeDecoder
from errors import Damaged, Unsupported, must
from fields import Fields


def copy(out: bytearray, distance: int, length: int, size: int) -> None:
    """Appends a match. It goes byte by byte, since it may overlap what it makes."""
    must(1 <= distance <= len(out), "a match starts outside the output")
    must(len(out) + length <= size, "a match runs past the size")
    for _ in range(length):
        out.append(out[-distance])


def store(body: bytes, size: int) -> bytes:
    return body


def zstd(body: bytes, size: int) -> bytes:
    try:
        import zstandard
    except ImportError:
        raise Unsupported("a zstd stream needs the Python library zstandard") from None
    out = bytearray()
    frames = Fields(body)
    try:
        while frames.left():
            frame = zstandard.ZstdDecompressor(max_window_size=2**31).decompressobj()
            while not frame.eof:
                # Small bites keep a false size from filling the memory.
                out += frame.decompress(frames.take(min(frames.left(), 256) or 1))
                must(len(out) <= size, "zstd data runs past the size")
            frames.at -= len(frame.unused_data)
    except zstandard.ZstdError as error:
        raise Damaged(str(error)) from None
    return bytes(out)


def huffman(body: bytes, size: int) -> bytes:
    fields = Fields(body)
    w = fields.u8()
    must(1 <= w <= 6, "huffman's group is not of 1 to 6 bytes")
    end_of_data = fields.take(size % w)
    bits = Bits(fields.rest())
    table = HuffmanTable(bits, 256**w)
    runs = Fields(bits.rest())
    g = size // w
    out = bytearray()
    for groups in (g // 4, g // 4, g // 4, g - 3 * (g // 4)):
        run = Bits(runs.sized())
        for _ in range(groups):
            out += table.symbol(run).to_bytes(w, "big")
        run.end()
    runs.end()
    return bytes(out) + end_of_data


def pack(body: bytes, size: int) -> bytes:
    bits = Bits(body)
    alphabet = bits.set_below(256)
    k, g = len(alphabet), bits.gamma()
    must(g <= 56 and (k**g - 1).bit_length() <= 56, "pack's numbers are too long")
    out = bytearray()
    while len(out) < size:
        n = min(g, size - len(out))
        number = bits.number((k**n - 1).bit_length())
        must(number < k**n, "pack has a number with too many digits")
        for _ in range(n):
            number, digit = divmod(number, k)
            out.append(alphabet[digit])
    bits.end()
    return bytes(out)


def rle(body: bytes, size: int) -> bytes:
    bits = Bits(body)
    out = runs_of_bits(bits, size) if bits.bit() else runs_of_bytes(bits, size)
    bits.end()
    return bytes(out)


def runs_of_bytes(bits: Bits, size: int) -> bytearray:
    out = bytearray()
    while len(out) < size:
        byte, length = bits.number(8), bits.gamma()
        must(len(out) + length <= size, "a run goes past the size")
        out += bytes([byte]) * length
    return out


def runs_of_bits(bits: Bits, size: int) -> bytearray:
    out = bytearray(size)
    bit, made = bits.bit(), 0
    while made < 8 * size:
        length = bits.gamma()
        must(made + length <= 8 * size, "a run goes past the size")
        if bit:
            for place in range(made, made + length):
                out[place // 8] |= 0x80 >> place % 8
        bit, made = 1 - bit, made + length
    return out


def lzss(body: bytes, size: int) -> bytes:
    bits = Bits(body)
    out = bytearray()
    while len(out) < size:
        tokens = bits.gamma()
        must(tokens <= size - len(out), "a section has more tokens than bytes are missing")
        section = huffman_section if bits.bit() else plain_section
        section(bits, tokens, out, size)
    bits.end()
    return bytes(out)


def plain_section(bits: Bits, tokens: int, out: bytearray, size: int) -> None:
    for _ in range(tokens):
        if bits.bit():
            distance = bits.omega()
            copy(out, distance, bits.omega() + 2, size)
        else:
            out.append(bits.number(8))


def huffman_section(bits: Bits, tokens: int, out: bytearray, size: int) -> None:
    heads = HuffmanTable(bits, 364)
    distances = HuffmanTable(bits, 108)
    for _ in range(tokens):
        head = heads.symbol(bits)
        if head < 256:
            out.append(head)
        else:
            length = from_bucket(head - 256, bits) + 3
            copy(out, from_bucket(distances.symbol(bits), bits) + 1, length, size)


def from_bucket(b: int, bits: Bits) -> int:
    n = max(b // 4 - 1, 0)
    return ((b - 4 * n) << n) + bits.number(n)


def lz78(body: bytes, size: int) -> bytes:
    bits = Bits(body)
    s = bits.number(3) + 1
    phrases = [b""]
    out = bytearray()
    while len(out) < size:
        n = len(phrases)
        number = bits.number((n - 1).bit_length())
        must(number < n, "lz78 names an unknown phrase")
        phrase = phrases[number] + bytes([bits.number(s)])
        out += phrase
        if n == 65536:
            phrases = [b""]
        else:
            phrases.append(phrase)
    bits.end()
    return bytes(out)


def lzw(body: bytes, size: int) -> bytes:
    bits = Bits(body)
    starts: list[int] = []  # where each code since the dictionary started began its output
    out = bytearray()
    while len(out) < size:
        if len(starts) == 65281:
            starts = []
        n = 256 + len(starts)
        w = (n - 1).bit_length()
        s = 2**w - n
        code = bits.number(w - 1)
        if code >= s:
            code = 2 * code + bits.bit() - s
        starts.append(len(out))
        if code < 256:
            out.append(code)
        else:
            j = code - 256
            copy(out, len(out) - starts[j], starts[j + 1] - starts[j] + 1, size)
    bits.end()
    return bytes(out)


def arith(body: bytes, size: int) -> bytes:
    bits = Bits(body)
    k = bits.number(2)
    must(k <= 2, "arith's order is above 2")
    tables = {}
    for context in bits.set_below(256**k):
        followers = bits.set_below(256)
        below = list(accumulate((bits.gamma() ** 2 for _ in followers), initial=0))
        must(below[-1] <= 2**24, "a context's weights are too heavy")
        tables[context] = followers, below

    decoder = RangeDecoder(bits.rest())
    out = bytearray()
    context = 0
    while len(out) < size:
        must(context in tables, "arith meets a context that it does not list")
        followers, below = tables[context]
        out.append(followers[decoder.symbol(below)])
        context = (256 * context + out[-1]) % 256**k
    decoder.end()
    return bytes(out)
