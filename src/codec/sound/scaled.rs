//! Floats that stand for integers. An editor that saves 16 or 24 bits as floats divides each sample by a
//! power of two, which loses nothing. So they can be turned back, and predicted like any others.

/// The bits after the point: 1.0 stands for 2 to this power.
const SCALE_BITS: u32 = 23;
const FRACTION_BITS: u32 = f32::MANTISSA_DIGITS - 1;
const EXPONENT_BIAS: u32 = 127;
/// Larger integers have more bits than a float.
const MAX_BITS: u32 = f32::MANTISSA_DIGITS;

fn read(word: [u8; 4], big_endian: bool) -> u32 {
    if big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) }
}

fn write(number: u32, big_endian: bool) -> [u8; 4] {
    if big_endian { number.to_be_bytes() } else { number.to_le_bytes() }
}

/// The bits of the float that stands for `integer`, of whose size only the low [`MAX_BITS`] count.
fn float_of(integer: i32) -> u32 {
    let size = integer.unsigned_abs() % (1 << MAX_BITS);
    let Some(top) = size.checked_ilog2() else { return 0 };

    let sign = u32::from(integer < 0) << 31;
    let exponent = EXPONENT_BIAS + top - SCALE_BITS;
    let fraction = (size << (FRACTION_BITS - top)) % (1 << FRACTION_BITS);
    sign | exponent << FRACTION_BITS | fraction
}

fn integer_of(float: u32) -> i32 {
    (f32::from_bits(float) * (1 << SCALE_BITS) as f32) as i32
}

/// Whether every whole word of `floats` would come back from its integer.
pub fn are_scaled_integers(floats: &[u8], big_endian: bool) -> bool {
    let (words, _) = floats.as_chunks();
    let mut floats = words.iter().map(|&word| read(word, big_endian));
    floats.all(|float| float_of(integer_of(float)) == float)
}

pub fn to_integers(floats: &[u8], big_endian: bool) -> Vec<u8> {
    let (words, _) = floats.as_chunks();
    let integer = |&word| write(integer_of(read(word, big_endian)) as u32, big_endian);
    words.iter().map(integer).collect::<Vec<_>>().into_flattened()
}

pub fn to_floats(integers: &mut [u8], big_endian: bool) {
    for word in integers.as_chunks_mut().0 {
        *word = write(float_of(read(*word, big_endian) as i32), big_endian);
    }
}
