//! Just enough of x86-64 to tell where an instruction's fields are. Any bytes parse as something,
//! and a wrong guess costs only size: the parse falls back into step within a few instructions.

/// What follows each opcode, sixteen to a row:
///
/// | | | | |
/// |---|---|---|---|
/// | `.` nothing | `b` one byte | `w` two | `e` three |
/// | `z` four, or two after prefix 66 | `v` as `z`, or eight after REX.W | `q` eight | `p` this is a prefix |
/// | `m` ModRM | `B` ModRM and `b` | `Z` ModRM and `z` | `t`, `T` as `B`, `Z` for `test`, else `m` |
/// | `s` a short jump | `j` a long jump | `c` a call | `x` another map follows |
const ONE_BYTE: &[u8; 256] = b"\
    mmmmbz..mmmmbz.x\
    mmmmbz..mmmmbz..\
    mmmmbzp.mmmmbzp.\
    mmmmbzp.mmmmbzp.\
    pppppppppppppppp\
    ................\
    ..xmppppzZbB....\
    ssssssssssssssss\
    BZ.Bmmmmmmmmmmmm\
    ................\
    qqqq....bz......\
    bbbbbbbbvvvvvvvv\
    BBw.xxBZe.w..b..\
    mmmm....mmmmmmmm\
    ssssbbbbcj.s....\
    p.pp..tT......mm";

/// The same for opcodes after 0F.
const TWO_BYTE: &[u8; 256] = b"\
    mmmm.........m.B\
    mmmmmmmmmmmmmmmm\
    mmmm....mmmmmmmm\
    ........x.x.....\
    mmmmmmmmmmmmmmmm\
    mmmmmmmmmmmmmmmm\
    mmmmmmmmmmmmmmmm\
    BBBBmmm.mm..mmmm\
    jjjjjjjjjjjjjjjj\
    mmmmmmmmmmmmmmmm\
    ...mBm.....mBmmm\
    mmmmmmmmmmBmmmmm\
    mmBmBBBm........\
    mmmmmmmmmmmmmmmm\
    mmmmmmmmmmmmmmmm\
    mmmmmmmmmmmmmmmm";

const MAX_PREFIXES: usize = 4;
/// No instruction is longer than this, as parsed here.
pub const MAX_LEN: usize = 24;

/// An address within an instruction. Its value is the number of the part that it goes to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Call = 1,
    LongJump,
    /// An operand that is addressed from the instruction's end.
    Data,
    ShortJump,
}

impl Field {
    pub fn len(self) -> usize {
        if self == Field::ShortJump { 1 } else { 4 }
    }
}

/// An instruction is `head` bytes, perhaps a field, and `tail` bytes.
pub struct Instruction {
    pub head: usize,
    pub field: Option<Field>,
    pub tail: usize,
}

/// Looks at the head alone, so the result is the same after the field has been taken out.
#[inline]
pub fn parse(bytes: &[u8; MAX_LEN]) -> Instruction {
    let (mut at, mut full, mut is_wide) = (0, 4, false);
    while at < MAX_PREFIXES && ONE_BYTE[usize::from(bytes[at])] == b'p' {
        full = if bytes[at] == 0x66 { 2 } else { full };
        is_wide = bytes[at] & 0xf8 == 0x48;
        at += 1;
    }
    let in_map = |map: u8, opcode: usize| match (map, TWO_BYTE[usize::from(bytes[opcode])]) {
        (1, form @ (b'.' | b'B')) => (form, opcode + 1),
        (3, _) => (b'B', opcode + 1),
        _ => (b'm', opcode + 1),
    };
    let (form, head) = match (bytes[at], bytes[at + 1]) {
        (0x0f, 0x38) => in_map(2, at + 2),
        (0x0f, 0x3a) => in_map(3, at + 2),
        (0x0f, opcode) => (TWO_BYTE[usize::from(opcode)], at + 2),
        (0xc5, _) => in_map(1, at + 2),
        (0xc4, map) => in_map(map & 31, at + 3),
        (0x62, map) => in_map(map & 7, at + 4),
        (opcode, _) => (ONE_BYTE[usize::from(opcode)], at + 1),
    };
    let (field, tail) = match form {
        b's' => (Some(Field::ShortJump), 0),
        b'j' => (Some(Field::LongJump), 0),
        b'c' => (Some(Field::Call), 0),
        b't' | b'T' if bytes[head] & 0x30 != 0 => (None, 0),
        b'b' | b'B' | b't' => (None, 1),
        b'w' => (None, 2),
        b'e' => (None, 3),
        b'v' if is_wide => (None, 8),
        b'z' | b'v' | b'Z' | b'T' => (None, full),
        b'q' => (None, 8),
        _ => (None, 0),
    };
    if !matches!(form, b'm' | b'B' | b'Z' | b't' | b'T') {
        return Instruction { head, field, tail };
    }
    let (mode, base) = (bytes[head] >> 6, bytes[head] & 7);
    let has_sib = mode != 3 && base == 4;
    let displacement = match mode {
        0 if base == 5 => return Instruction { head: head + 1, field: Some(Field::Data), tail },
        0 if has_sib && bytes[head + 1] & 7 == 5 => 4,
        1 => 1,
        2 => 4,
        _ => 0,
    };
    Instruction { head: head + 1 + usize::from(has_sib), field: None, tail: displacement + tail }
}
