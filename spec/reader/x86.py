"""The shape of an x86-64 instruction (filters.md, "66: x86"), which the filter and the codec cm both use."""

from typing import NamedTuple

LONGEST = 24  # no instruction, with its address, is longer

FIRST = (
    "mmmmbz..mmmmbz.x"  # 00
    "mmmmbz..mmmmbz.."  # 10
    "mmmmbzp.mmmmbzp."  # 20
    "mmmmbzp.mmmmbzp."  # 30
    "pppppppppppppppp"  # 40
    "................"  # 50
    "..xmppppzZbB...."  # 60
    "ssssssssssssssss"  # 70
    "BZ.Bmmmmmmmmmmmm"  # 80
    "................"  # 90
    "qqqq....bz......"  # a0
    "bbbbbbbbvvvvvvvv"  # b0
    "BBw.xxBZe.w..b.."  # c0
    "mmmm....mmmmmmmm"  # d0
    "ssssbbbbcj.s...."  # e0
    "p.pp..tT......mm"  # f0
)
SECOND = (
    "mmmm.........m.B"  # 00
    "mmmmmmmmmmmmmmmm"  # 10
    "mmmm....mmmmmmmm"  # 20
    "........x.x....."  # 30
    "mmmmmmmmmmmmmmmm"  # 40
    "mmmmmmmmmmmmmmmm"  # 50
    "mmmmmmmmmmmmmmmm"  # 60
    "BBBBmmm.mm..mmmm"  # 70
    "jjjjjjjjjjjjjjjj"  # 80
    "mmmmmmmmmmmmmmmm"  # 90
    "...mBm.....mBmmm"  # a0
    "mmmmmmmmmmBmmmmm"  # b0
    "mmBmBBBm........"  # c0
    "mmmmmmmmmmmmmmmm"  # d0
    "mmmmmmmmmmmmmmmm"  # e0
    "mmmmmmmmmmmmmmmm"  # f0
)


class Shape(NamedTuple):
    head: int
    address: str  # "c" for a call, "j" for a long jump, "d" for a data address, "s" for a short jump, or ""
    tail: int


def form_in_map(number: int, op: int) -> str:
    if number == 3:
        return "B"
    return SECOND[op] if number == 1 and SECOND[op] in ".B" else "m"


def find_opcode(code: bytes) -> tuple[int, str]:
    """For code after the prefixes, returns the number of bytes up to and including the opcode, and its form."""
    match list(code[:5]):
        case [0x0F, 0x38, *_]:
            return 3, "m"
        case [0x0F, 0x3A, *_]:
            return 3, "B"
        case [0x0F, op, *_]:
            return 2, SECOND[op]
        case [0xC5, _, op, *_]:
            return 3, form_in_map(1, op)
        case [0xC4, a, _, op, _]:
            return 4, form_in_map(a % 32, op)
        case [0x62, a, _, _, op]:
            return 5, form_in_map(a % 8, op)
        case _:
            return 1, FIRST[code[0]]


def find_shape(code: bytes) -> Shape:
    """Takes LONGEST bytes, of which only the head matters."""
    head = 0
    while head < 4 and FIRST[code[head]] == "p":
        head += 1
    z = 2 if 0x66 in code[:head] else 4
    wide = head > 0 and 0x48 <= code[head - 1] <= 0x4F

    length, form = find_opcode(code[head:])
    head += length
    if form in "cjs":
        return Shape(head, form, 0)
    if form in "tT":
        form = "m" if code[head] & 0x30 else "B" if form == "t" else "Z"
    tail = {"b": 1, "B": 1, "w": 2, "e": 3, "q": 8, "z": z, "Z": z, "v": 8 if wide else z}.get(form, 0)
    if form not in "mBZ":
        return Shape(head, "", tail)

    mode, base = code[head] >> 6, code[head] & 7
    head += 1
    if base == 4 and mode != 3:
        if mode == 0 and code[head] & 7 == 5:
            tail += 4
        head += 1
    tail += {1: 1, 2: 4}.get(mode, 0)
    return Shape(head, "d" if mode == 0 and base == 5 else "", tail)
