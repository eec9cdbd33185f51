"""Fields of whole bytes, and arithmetic on numbers of a fixed width (README.md, "Fields")."""

from errors import must

MIB = 1 << 20


def unfold(n: int) -> int:
    """Turns 0, 1, 2, 3, 4 ... into 0, -1, 1, -2, 2 ..."""
    return -(n + 1) // 2 if n % 2 else n // 2


def wrap(n: int, width: int) -> int:
    """Wraps a number around into a signed one of so many bits."""
    half = 1 << (width - 1)
    return (n + half) % (2 * half) - half


def clamp(n: int, low: int, high: int) -> int:
    return max(low, min(n, high))


def rotate_left(n: int, by: int, width: int) -> int:
    return (n << by | n >> (width - by)) % (1 << width)


class Fields:
    """Reads fields from the front of some bytes."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.at = 0

    def left(self) -> int:
        return len(self.data) - self.at

    def end(self) -> None:
        must(self.left() == 0, "bytes follow the last field")

    def take(self, count: int) -> bytes:
        must(count <= self.left(), "a field is cut short")
        self.at += count
        return self.data[self.at - count : self.at]

    def rest(self) -> bytes:
        return self.take(self.left())

    def u8(self) -> int:
        return self.take(1)[0]

    def u32(self) -> int:
        return int.from_bytes(self.take(4), "little")

    def u64(self) -> int:
        return int.from_bytes(self.take(8), "little")

    def varint(self) -> int:
        value = 0
        for shift in range(0, 64, 7):
            byte = self.u8()
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        must(byte < 0x80 and value < 2**64, "a varint has more than 64 bits")
        must(byte != 0 or shift == 0, "a varint ends in a needless 0")
        return value

    def ranged(self, low: int, high: int, what: str) -> int:
        """A varint that must be from low to high."""
        value = self.varint()
        must(low <= value <= high, f"{what} is {value}, not from {low} to {high}")
        return value

    def signed(self) -> int:
        return unfold(self.varint())

    def sized(self) -> bytes:
        """The type that the specification calls `bytes`."""
        return self.take(self.varint())

    def name(self) -> bytes:
        zero = self.data.find(0, self.at)
        must(zero >= 0, "a name has no end")
        return self.take(zero + 1 - self.at)[:-1]
