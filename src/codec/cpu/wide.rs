//! Sixteen numbers of 32 bits: sums of products, and the states of sixteen entropy coders.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;
use std::array::from_fn;
#[cfg(target_arch = "x86_64")]
use std::mem::transmute;

use super::{Lanes, Simd};

/// One number for each of [`Lanes`]. They fill two vector registers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(32))]
pub struct Wide(pub [u32; 16]);

/// Sums of products, one for each lane, in whatever order suits the processor.
#[derive(Clone, Copy)]
pub struct Sums(Wide);

impl Sums {
    #[inline(always)]
    pub const fn all(number: u32) -> Sums {
        Sums(Wide::all(number))
    }
}

impl Wide {
    #[inline(always)]
    pub const fn all(number: u32) -> Wide {
        Wide([number; 16])
    }

    /// What `look_up` finds for each number, one after another and by way of memory. Left alone, the
    /// compiler would move each out of its vector and back in, which takes longer, as gathers do.
    #[inline(always)]
    pub fn look_up(mut self, look_up: impl Fn(u32) -> u32) -> Wide {
        for number in &mut self.0 {
            let number: *mut u32 = number;
            // SAFETY: the pointer was just made from a reference.
            unsafe { number.write_volatile(look_up(number.read_volatile())) };
        }
        self
    }
}

#[cfg(target_arch = "x86_64")]
impl Wide {
    #[inline(always)]
    fn half(self, which: usize) -> __m256i {
        // SAFETY: both are 64 bytes, in which every pattern is valid.
        unsafe { transmute::<Wide, [__m256i; 2]>(self)[which] }
    }

    #[inline(always)]
    fn of(low: __m256i, high: __m256i) -> Wide {
        // SAFETY: as above.
        unsafe { transmute([low, high]) }
    }
}

impl Lanes {
    /// The sixteen of `values` from `at` on. Slicing would check two bounds, where one will do.
    #[inline(always)]
    pub fn load(values: &[i16], at: usize) -> Lanes {
        assert!(at < values.len().saturating_sub(15));
        // SAFETY: sixteen values from `at` on were just found to be there.
        unsafe { values.as_ptr().add(at).cast::<Lanes>().read_unaligned() }
    }
}

/// Byte shuffles of eight 16-bit words, for each set of lanes that take part.
#[cfg(target_arch = "x86_64")]
struct Shuffles {
    /// From the first words to those lanes.
    deal: [[u16; 8]; 256],
    /// From those lanes to the last words.
    collect: [[u16; 8]; 256],
}

#[cfg(target_arch = "x86_64")]
static SHUFFLES: Shuffles = {
    const fn bytes_of(word: usize) -> u16 {
        word as u16 * 0x202 + 0x100
    }

    let mut shuffles = Shuffles { deal: [[0; 8]; 256], collect: [[0; 8]; 256] };
    let mut set = 0usize;
    while set < 256 {
        let mut lane = 0;
        while lane < 8 {
            if set >> lane & 1 == 1 {
                let rank = (set % (1 << lane)).count_ones() as usize;
                shuffles.deal[set][lane] = bytes_of(rank);
                shuffles.collect[set][8 - set.count_ones() as usize + rank] = bytes_of(lane);
            }
            lane += 1;
        }
        set += 1;
    }
    shuffles
};

/// Defines operations that work lane by lane, each from its instruction and its portable twin.
macro_rules! lane_by_lane {
    ($($(#[$doc:meta])* $name:ident = $instruction:ident, $twin:expr;)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        pub fn $name(self, a: Wide, b: Wide) -> Wide {
            with_avx2!(
                self,
                Wide::of($instruction(a.half(0), b.half(0)), $instruction(a.half(1), b.half(1)))
            );
            let twin: fn(u32, u32) -> u32 = $twin;
            Wide(from_fn(|at| twin(a.0[at], b.0[at])))
        }
    )*};
}

impl Simd {
    lane_by_lane! {
        wide_add = _mm256_add_epi32, u32::wrapping_add;
        wide_sub = _mm256_sub_epi32, u32::wrapping_sub;
        wide_mul = _mm256_mullo_epi32, u32::wrapping_mul;
        wide_and = _mm256_and_si256, |a, b| a & b;
        /// `a << b`, which is 0 from 32 on.
        wide_shl = _mm256_sllv_epi32, u32::unbounded_shl;
        /// `a >> b`, which is 0 from 32 on.
        wide_shr = _mm256_srlv_epi32, u32::unbounded_shr;
        /// All ones where `a > b`, with both taken as signed, else zeros.
        wide_greater = _mm256_cmpgt_epi32, |a, b| u32::from(a as i32 > b as i32).wrapping_neg();
        /// `a / b`, for `b` from 1 to 2^15 and a quotient below 2^20.
        wide_div = divide, |a, b| a / b;
    }

    /// The lanes, taken as unsigned.
    #[inline(always)]
    pub fn widen(self, a: Lanes) -> Wide {
        with_avx2!(self, {
            let low = _mm256_castsi256_si128(a.vector());
            let high = _mm256_extracti128_si256(a.vector(), 1);
            Wide::of(_mm256_cvtepu16_epi32(low), _mm256_cvtepu16_epi32(high))
        });
        Wide(a.0.map(|a| u32::from(a as u16)))
    }

    /// The low 16 bits of each number.
    #[inline(always)]
    pub fn narrow(self, a: Wide) -> Lanes {
        with_avx2!(self, {
            let a = self.wide_and(a, Wide::all(0xffff));
            let packed = _mm256_packus_epi32(a.half(0), a.half(1));
            Lanes::of(_mm256_permute4x64_epi64(packed, 0b11_01_10_00))
        });
        Lanes(a.0.map(|a| a as i16))
    }

    /// `sums + a * weights[0] + b * weights[1]`, wrapping around.
    #[inline(always)]
    pub fn add_products(self, sums: Sums, a: Lanes, b: Lanes, weights: [i16; 2]) -> Sums {
        with_avx2!(self, {
            let weights = _mm256_set1_epi32(transmute::<[i16; 2], i32>(weights));
            let low = _mm256_madd_epi16(_mm256_unpacklo_epi16(a.vector(), b.vector()), weights);
            let high = _mm256_madd_epi16(_mm256_unpackhi_epi16(a.vector(), b.vector()), weights);
            Sums(self.wide_add(sums.0, Wide::of(low, high)))
        });
        let product = |a: i16, weight: i16| (i32::from(a) * i32::from(weight)) as u32;
        let first = Wide(a.0.map(|a| product(a, weights[0])));
        let second = Wide(b.0.map(|b| product(b, weights[1])));
        Sums(self.wide_add(sums.0, self.wide_add(first, second)))
    }

    /// `sums >> bits`, taken as signed and clamped, for fewer than 32.
    #[inline(always)]
    pub fn shift_sums(self, sums: Sums, bits: u32) -> Lanes {
        with_avx2!(self, {
            let bits = _mm_cvtsi32_si128(bits as i32);
            let low = _mm256_sra_epi32(sums.0.half(0), bits);
            Lanes::of(_mm256_packs_epi32(low, _mm256_sra_epi32(sums.0.half(1), bits)))
        });
        Lanes(
            sums.0.0.map(|sum| (sum as i32 >> bits).clamp(i16::MIN.into(), i16::MAX.into()) as i16),
        )
    }

    /// Shifts one of `words` into each state that is below 2^16, in the order of the lanes. Returns
    /// how many were taken.
    #[inline(always)]
    pub fn refill(self, states: &mut Wide, words: &[[u8; 2]; 16]) -> usize {
        let mut taken = 0;
        with_avx2!(self, {
            let mut halves = [states.half(0), states.half(1)];
            for half in &mut halves {
                let low = _mm256_cmpeq_epi32(_mm256_srli_epi32(*half, 16), _mm256_setzero_si256());
                let set = _mm256_movemask_ps(_mm256_castsi256_ps(low)) as u8;
                let next = _mm_loadu_si128(words[taken..taken + 8].as_ptr().cast());
                let shuffle = _mm_loadu_si128(SHUFFLES.deal[usize::from(set)].as_ptr().cast());
                let dealt = _mm256_cvtepu16_epi32(_mm_shuffle_epi8(next, shuffle));
                let filled = _mm256_or_si256(_mm256_slli_epi32(*half, 16), dealt);
                *half = _mm256_blendv_epi8(*half, filled, low);
                taken += set.count_ones() as usize;
            }
            *states = Wide::of(halves[0], halves[1]);
            taken
        });
        for state in &mut states.0 {
            let is_low = *state < 1 << 16;
            let filled = *state << 16 | u32::from(u16::from_le_bytes(words[taken]));
            *state = if is_low { filled } else { *state };
            taken += usize::from(is_low);
        }
        taken
    }

    /// Undoes [`Simd::refill`] for the lanes in which `stays` is zeros. Their words go to the end of
    /// `words`, whose other places may be overwritten. Returns how many they are.
    #[inline(always)]
    pub fn spill(self, states: &mut Wide, stays: Wide, words: &mut [[u8; 2]; 16]) -> usize {
        let mut given = 0;
        with_avx2!(self, {
            let lows = self.narrow(*states).vector();
            let lows = [_mm256_castsi256_si128(lows), _mm256_extracti128_si256(lows, 1)];
            for half in [1, 0] {
                let set = !_mm256_movemask_ps(_mm256_castsi256_ps(stays.half(half))) as u8;
                let shuffle = _mm_loadu_si128(SHUFFLES.collect[usize::from(set)].as_ptr().cast());
                let room = words[8 - given..16 - given].as_mut_ptr();
                _mm_storeu_si128(room.cast(), _mm_shuffle_epi8(lows[half], shuffle));
                given += set.count_ones() as usize;
            }
            let bits = self.wide_sub(Wide::all(16), self.wide_and(stays, Wide::all(16)));
            *states = self.wide_shr(*states, bits);
            given
        });
        for (state, stays) in states.0.iter_mut().zip(stays.0).rev() {
            words[15 - given] = (*state as u16).to_le_bytes();
            given += usize::from(stays == 0);
            *state >>= 16 & !stays;
        }
        given
    }

    /// Lane `a` of the result's row `b` is lane `b` of row `a`.
    #[inline(always)]
    pub fn transpose(self, rows: &[Lanes; 16]) -> [Lanes; 16] {
        with_avx2!(self, {
            // Three perfect shuffles transpose each square of eight; then two squares change places.
            let mut rows = *rows;
            for _ in 0..3 {
                let before = rows;
                for pair in 0..8 {
                    let first = pair / 4 * 8 + pair % 4;
                    let (a, b) = (before[first].vector(), before[first + 4].vector());
                    rows[2 * pair] = Lanes::of(_mm256_unpacklo_epi16(a, b));
                    rows[2 * pair + 1] = Lanes::of(_mm256_unpackhi_epi16(a, b));
                }
            }
            for row in 0..8 {
                let (a, b) = (rows[row].vector(), rows[row + 8].vector());
                rows[row] = Lanes::of(_mm256_permute2x128_si256(a, b, 0x20));
                rows[row + 8] = Lanes::of(_mm256_permute2x128_si256(a, b, 0x31));
            }
            rows
        });
        from_fn(|row| Lanes(from_fn(|lane| rows[lane].0[row])))
    }
}

/// There is no instruction that divides integers. The quotient of floats is off by one at most, and
/// the remainder tells which way.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn divide(a: __m256i, b: __m256i) -> __m256i {
    let half = _mm256_cvtepi32_ps(_mm256_srli_epi32(a, 1));
    let rough = _mm256_div_ps(_mm256_add_ps(half, half), _mm256_cvtepi32_ps(b));
    let quotient = _mm256_cvttps_epi32(rough);

    let remainder = _mm256_sub_epi32(a, _mm256_mullo_epi32(quotient, b));
    let too_large = _mm256_srai_epi32(remainder, 31);
    let too_small = _mm256_cmpgt_epi32(remainder, _mm256_sub_epi32(b, _mm256_set1_epi32(1)));
    _mm256_sub_epi32(_mm256_add_epi32(quotient, too_large), too_small)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::cpu::{PORTABLE, vectorised};
    use crate::testing::Rng;

    /// Checks that `exercise` finds the same with vector code as with its portable twin.
    fn twins_agree<T: PartialEq + std::fmt::Debug>(exercise: impl Fn(Simd, &mut Rng) -> T) {
        for seed in 0..3000 {
            let [vector, portable] = [false, true].map(|portable| {
                PORTABLE.set(portable);
                vectorised(|simd| exercise(simd, &mut Rng::with_seed(seed)))
            });
            assert_eq!(vector, portable, "seed {seed}");
        }
    }

    fn any_wide(rng: &mut Rng) -> Wide {
        Wide(from_fn(|_| rng.u32(..).unbounded_shr(rng.u32(..=32))))
    }

    fn any_lanes(rng: &mut Rng) -> Lanes {
        Lanes(from_fn(|_| [i16::MIN, i16::MAX, rng.i16(..), rng.i16(-9..9)][rng.usize(..4)]))
    }

    #[test]
    fn arithmetic_agrees() {
        twins_agree(|simd, rng| {
            let (a, b) = (any_wide(rng), any_wide(rng));
            let pairwise = [
                Simd::wide_add,
                Simd::wide_sub,
                Simd::wide_mul,
                Simd::wide_and,
                Simd::wide_shl,
                Simd::wide_shr,
                Simd::wide_greater,
            ];
            (pairwise.map(|each| each(simd, a, b)), simd.widen(simd.narrow(a)))
        });
    }

    #[test]
    fn division_is_exact_next_to_multiples() {
        twins_agree(|simd, rng| {
            let divisors = from_fn(|_| (rng.u32(..=1 << 15) >> rng.u32(..16)).max(1));
            let dividends = divisors.map(|divisor| {
                let multiple = divisor * rng.u32(..(u32::MAX / divisor).min(1 << 20));
                multiple + [0, divisor - 1, rng.u32(..divisor)][rng.usize(..3)]
            });
            simd.wide_div(Wide(dividends), Wide(divisors))
        });
    }

    #[test]
    fn sums_and_transposition_agree() {
        twins_agree(|simd, rng| {
            let rows = from_fn(|_| any_lanes(rng));
            let weights = [rows[2].0[0], rows[2].0[1]];
            let sums = simd.add_products(Sums::all(rng.u32(..)), rows[0], rows[1], weights);
            (simd.shift_sums(sums, rng.u32(..32)), simd.transpose(&rows))
        });
    }

    #[test]
    fn a_refill_undoes_a_spill() {
        twins_agree(|simd, rng| {
            let before = Wide(from_fn(|_| rng.u32(1 << 16..)));
            let stays = Wide(from_fn(|_| if rng.bool() { u32::MAX } else { 0 }));
            let mut states = before;
            let mut words = [[0; 2]; 16];
            let given = simd.spill(&mut states, stays, &mut words);

            words.rotate_right(given);
            assert_eq!(simd.refill(&mut states, &words), given);
            assert_eq!(states, before);
            words[..given].to_vec()
        });
    }
}
