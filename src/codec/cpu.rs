//! What the processor offers beyond portable Rust. None of it changes any result.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;
#[cfg(target_arch = "x86_64")]
use std::mem::transmute;

/// Starts fetching `items[at]` into the cache. A place outside the slice does no harm.
#[inline(always)]
pub fn prefetch<T>(items: &[T], at: usize) {
    let address = items.as_ptr().wrapping_add(at);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch never faults.
    unsafe {
        _mm_prefetch(address.cast(), _MM_HINT_T0);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch never faults, and touches no register or flag.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Sixteen numbers, which fill a vector register.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C, align(32))]
pub struct Lanes(pub [i16; 16]);

/// Operations on [`Lanes`], each with a portable twin. Only [`vectorised`] makes one that uses AVX2.
#[derive(Clone, Copy)]
pub struct Simd {
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
    has_avx2: bool,
}

/// Returns from the function with the result of AVX2 code, if `$simd` allows that.
macro_rules! with_avx2 {
    ($simd:expr, $code:expr) => {
        #[cfg(target_arch = "x86_64")]
        if $simd.has_avx2 {
            // SAFETY: `has_avx2` is set only where AVX2 was detected, and `Lanes` is 32 plain bytes.
            return unsafe { $code };
        }
    };
}

// It uses the macro above, so it is declared here.
pub mod wide;

/// The same number in every lane.
#[inline(always)]
pub const fn all(number: i16) -> Lanes {
    Lanes([number; 16])
}

#[cfg(target_arch = "x86_64")]
impl Lanes {
    #[inline(always)]
    fn vector(self) -> __m256i {
        // SAFETY: both are 32 bytes, in which every pattern is valid.
        unsafe { transmute(self) }
    }

    #[inline(always)]
    fn of(vector: __m256i) -> Lanes {
        // SAFETY: as above.
        unsafe { transmute(vector) }
    }
}

/// `_mm256_mulhi_epu16`, hidden from the compiler, which would widen a chain of these to 32 bits
/// and take three times as long.
#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
#[inline]
fn mulhi_epu16(a: __m256i, b: __m256i) -> __m256i {
    let product;
    // SAFETY: the instruction is part of AVX2, and touches only these registers.
    unsafe {
        std::arch::asm!(
            "vpmulhuw {}, {}, {}",
            lateout(ymm_reg) product,
            in(ymm_reg) a,
            in(ymm_reg) b,
            options(nomem, nostack, preserves_flags),
        );
    }
    product
}

/// Defines operations that work lane by lane, each from its instruction and its portable twin.
macro_rules! lane_by_lane {
    ($($(#[$doc:meta])* $name:ident = $instruction:ident, $twin:expr;)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        pub fn $name(self, a: Lanes, b: Lanes) -> Lanes {
            with_avx2!(self, Lanes::of($instruction(a.vector(), b.vector())));
            let twin: fn(i16, i16) -> i16 = $twin;
            Lanes(std::array::from_fn(|at| twin(a.0[at], b.0[at])))
        }
    )*};
}

impl Simd {
    lane_by_lane! {
        /// `a + b`, clamped.
        add = _mm256_adds_epi16, i16::saturating_add;
        /// `a - b`, clamped.
        sub = _mm256_subs_epi16, i16::saturating_sub;
        wrapping_add = _mm256_add_epi16, i16::wrapping_add;
        wrapping_sub = _mm256_sub_epi16, i16::wrapping_sub;
        and = _mm256_and_si256, |a, b| a & b;
        xor = _mm256_xor_si256, |a, b| a ^ b;
        min = _mm256_min_epi16, i16::min;
        max = _mm256_max_epi16, i16::max;
        /// All ones where `a > b`, else zeros.
        greater = _mm256_cmpgt_epi16, |a, b| -i16::from(a > b);
        /// The mean, rounded up, with both taken as unsigned.
        mean = _mm256_avg_epu16, |a, b| (u32::from(a as u16) + u32::from(b as u16)).div_ceil(2) as i16;
        /// `a * b`, wrapping around.
        mul = _mm256_mullo_epi16, i16::wrapping_mul;
        /// `a * b` / 2^16, rounded down.
        mul_high = _mm256_mulhi_epi16, |a, b| ((i32::from(a) * i32::from(b)) >> 16) as i16;
        /// `a - b` or else 0, with both taken as unsigned.
        sub_unsigned = _mm256_subs_epu16, |a, b| (a as u16).saturating_sub(b as u16) as i16;
        /// `a * b` / 2^16, rounded down, with both taken as unsigned.
        mul_high_unsigned = mulhi_epu16, |a, b| ((u32::from(a as u16) * u32::from(b as u16)) >> 16) as i16;
        /// `a * b` / 2^15, rounded.
        scale = _mm256_mulhrs_epi16, |a, b| ((i32::from(a) * i32::from(b) + (1 << 14)) >> 15) as i16;
    }

    /// `a >> bits`, for fewer than 16.
    #[inline(always)]
    pub fn shift(self, a: Lanes, bits: u32) -> Lanes {
        with_avx2!(self, Lanes::of(_mm256_sra_epi16(a.vector(), _mm_cvtsi32_si128(bits as i32))));
        Lanes(a.0.map(|a| a >> bits))
    }

    /// `a` where `mask` is all ones, and `b` where it is zeros.
    #[inline(always)]
    pub fn select(self, mask: Lanes, a: Lanes, b: Lanes) -> Lanes {
        self.xor(b, self.and(mask, self.xor(a, b)))
    }

    /// How many lanes are not zero.
    #[inline(always)]
    pub fn count(self, a: Lanes) -> usize {
        with_avx2!(
            self,
            _mm256_movemask_epi8(_mm256_cmpeq_epi16(a.vector(), _mm256_setzero_si256()))
                .count_zeros() as usize
                / 2
        );
        a.0.iter().filter(|&&a| a != 0).count()
    }

    /// How far each lane is below the largest, as unsigned numbers.
    #[inline(always)]
    pub fn below_max(self, a: Lanes) -> Lanes {
        with_avx2!(self, {
            // There is an instruction for the least of eight unsigned lanes, so the order is reversed.
            let reversed = _mm256_xor_si256(a.vector(), _mm256_set1_epi16(i16::MAX));
            let high = _mm256_extracti128_si256(reversed, 1);
            let least = _mm_minpos_epu16(_mm_min_epu16(_mm256_castsi256_si128(reversed), high));
            Lanes::of(_mm256_sub_epi16(reversed, _mm256_broadcastw_epi16(least)))
        });
        let max = a.0.into_iter().fold(i16::MIN, i16::max);
        Lanes(a.0.map(|a| max.wrapping_sub(a)))
    }

    /// For each lane, the sum up to and including it, wrapping around.
    #[inline(always)]
    pub fn running_sums(self, mut a: Lanes) -> Lanes {
        with_avx2!(self, {
            let twos = _mm256_add_epi16(a.vector(), _mm256_slli_si256(a.vector(), 2));
            let fours = _mm256_add_epi16(twos, _mm256_slli_si256(twos, 4));
            let eights = _mm256_add_epi16(fours, _mm256_slli_si256(fours, 8));
            // Shifts stay within a half, so the low half's sum is added to the high half.
            let lasts = _mm256_shuffle_epi8(eights, _mm256_set1_epi16(0x0f0e));
            Lanes::of(_mm256_add_epi16(eights, _mm256_permute2x128_si256(lasts, lasts, 0x08)))
        });
        for at in 1..a.0.len() {
            a.0[at] = a.0[at].wrapping_add(a.0[at - 1]);
        }
        a
    }

    /// The place of the first lane that is above `number`, or else of the last lane.
    #[inline(always)]
    pub fn first_above(self, a: Lanes, number: i16) -> usize {
        with_avx2!(self, {
            let above = _mm256_cmpgt_epi16(a.vector(), _mm256_set1_epi16(number));
            (_mm256_movemask_epi8(above) | i32::MIN).trailing_zeros() as usize / 2
        });
        let mut above = 1u16 << 15;
        for (at, lane) in a.0.into_iter().enumerate() {
            above |= u16::from(lane > number) << at;
        }
        above.trailing_zeros() as usize
    }

    /// `a` if `keep`, else zeros.
    #[inline(always)]
    pub fn keep(self, a: Lanes, keep: bool) -> Lanes {
        with_avx2!(
            self,
            Lanes::of(_mm256_and_si256(a.vector(), _mm256_set1_epi32(-i32::from(keep))))
        );
        if keep { a } else { Lanes::default() }
    }

    /// `a` with `value` at `place`. Unlike a store to memory, this does not hold up the next load.
    #[inline(always)]
    pub fn with(self, mut a: Lanes, place: usize, value: i16) -> Lanes {
        with_avx2!(self, {
            let places = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
            let here = _mm256_cmpeq_epi16(places, _mm256_set1_epi16(place as i16));
            Lanes::of(_mm256_blendv_epi8(a.vector(), _mm256_set1_epi16(value), here))
        });
        a.0[place] = value;
        a
    }

    /// For each of `places`, from 0 to 15, that lane of `table`.
    #[inline(always)]
    pub fn look_up(self, table: Lanes, places: Lanes) -> Lanes {
        with_avx2!(self, {
            // A shuffle stays within a half, so each half of the table is tried in both.
            let bytes = _mm256_add_epi16(
                _mm256_mullo_epi16(places.vector(), _mm256_set1_epi16(0x202)),
                _mm256_set1_epi16(0x100),
            );
            let low = _mm256_shuffle_epi8(
                _mm256_permute2x128_si256(table.vector(), table.vector(), 0),
                bytes,
            );
            let high = _mm256_shuffle_epi8(
                _mm256_permute2x128_si256(table.vector(), table.vector(), 0x11),
                bytes,
            );
            Lanes::of(_mm256_blendv_epi8(
                low,
                high,
                _mm256_cmpgt_epi16(places.vector(), _mm256_set1_epi16(7)),
            ))
        });
        Lanes(places.0.map(|place| table.0[place as usize]))
    }

    /// For positive numbers: the place of the top bit times 256, plus the 8 bits after it. That is the
    /// base-2 logarithm, drawn straight between powers of two.
    #[inline(always)]
    pub fn rough_log(self, a: Lanes) -> Lanes {
        with_avx2!(self, {
            // Converting to a float is exact here, and lays out just these bits.
            let (zero, bias) = (_mm256_setzero_si256(), _mm256_set1_epi32(127 << 23));
            let low =
                _mm256_castps_si256(_mm256_cvtepi32_ps(_mm256_unpacklo_epi16(a.vector(), zero)));
            let high =
                _mm256_castps_si256(_mm256_cvtepi32_ps(_mm256_unpackhi_epi16(a.vector(), zero)));
            Lanes::of(_mm256_packs_epi32(
                _mm256_srli_epi32(_mm256_sub_epi32(low, bias), 15),
                _mm256_srli_epi32(_mm256_sub_epi32(high, bias), 15),
            ))
        });
        Lanes(a.0.map(|a| ((a.ilog2() << 8) + ((a as u32) << 8 >> a.ilog2()) - 256) as i16))
    }

    /// `sums` plus `factor` times the low halves of `a`, which are signed. It wraps around.
    #[inline(always)]
    pub fn add_multiples(self, sums: [i64; 4], a: [i64; 4], factor: i32) -> [i64; 4] {
        with_avx2!(self, {
            let vector = |numbers| transmute::<[i64; 4], __m256i>(numbers);
            let products = _mm256_mul_epi32(vector(a), _mm256_set1_epi32(factor));
            transmute::<__m256i, [i64; 4]>(_mm256_add_epi64(vector(sums), products))
        });
        std::array::from_fn(|at| sums[at].wrapping_add(i64::from(a[at] as i32) * i64::from(factor)))
    }

    /// The sum of the products, wrapping around.
    #[inline(always)]
    pub fn dot(self, a: &[Lanes; 2], b: &[Lanes; 2]) -> i32 {
        with_avx2!(self, {
            let eight = _mm256_add_epi32(
                _mm256_madd_epi16(a[0].vector(), b[0].vector()),
                _mm256_madd_epi16(a[1].vector(), b[1].vector()),
            );
            let four =
                _mm_add_epi32(_mm256_castsi256_si128(eight), _mm256_extracti128_si256(eight, 1));
            let two = _mm_add_epi32(four, _mm_shuffle_epi32(four, 0b1110));
            _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_shuffle_epi32(two, 1)))
        });
        let pairs = a.iter().zip(b).flat_map(|(a, b)| a.0.into_iter().zip(b.0));
        pairs.fold(0, |sum, (a, b)| sum.wrapping_add(i32::from(a) * i32::from(b)))
    }
}

/// Runs `work` compiled for the widest vectors that this processor has. For that to reach its inner
/// loops, `work` and what it calls must be `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce(Simd) -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    {
        #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
        fn with_avx2<T>(work: impl FnOnce(Simd) -> T) -> T {
            work(Simd { has_avx2: true })
        }
        use std::arch::is_x86_feature_detected as has;
        #[cfg(test)]
        let is_allowed = !PORTABLE.get();
        #[cfg(not(test))]
        let is_allowed = true;
        if is_allowed
            && has!("avx2")
            && has!("bmi1")
            && has!("bmi2")
            && has!("lzcnt")
            && has!("popcnt")
        {
            // SAFETY: the features were just found to be there.
            return unsafe { with_avx2(work) };
        }
    }
    work(Simd { has_avx2: false })
}

#[cfg(test)]
thread_local! {
    /// Makes this thread take the portable path, so that tests can compare the two.
    pub static PORTABLE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::Rng;

    #[test]
    fn twins_agree_also_at_the_extremes() {
        let results = |portable| {
            PORTABLE.set(portable);
            let mut rng = Rng::with_seed(1);
            let mut number = || [i16::MIN, i16::MAX, rng.i16(..), rng.i16(-9..9)][rng.usize(..4)];
            let one = |_| {
                let [a, b] = [(); 2].map(|()| Lanes(std::array::from_fn(|_| number())));
                let factor = number();
                let wide = |a: Lanes| [0, 1, 2, 3].map(|at| i64::from(a.0[at]) << (16 * at));
                vectorised(|simd| {
                    let changed = simd.with(simd.keep(a, factor > 0), factor as usize % 16, factor);
                    let found = [
                        simd.look_up(a, simd.and(b, all(15))),
                        simd.rough_log(Lanes(a.0.map(|a| a.max(1)))),
                        simd.shift(a, 3),
                        simd.below_max(a),
                        simd.running_sums(a),
                    ];
                    let pairwise = [
                        Simd::add,
                        Simd::sub,
                        Simd::and,
                        Simd::xor,
                        Simd::wrapping_add,
                        Simd::wrapping_sub,
                        Simd::min,
                        Simd::max,
                        Simd::greater,
                        Simd::mean,
                        Simd::mul,
                        Simd::mul_high,
                        Simd::sub_unsigned,
                        Simd::mul_high_unsigned,
                        Simd::scale,
                    ];
                    (
                        pairwise.map(|each| each(simd, a, b)),
                        changed,
                        found,
                        simd.count(a),
                        simd.first_above(a, factor),
                        simd.dot(&[a, b], &[a, a]),
                        simd.add_multiples(wide(a), wide(b), i32::from(factor) << 16),
                    )
                })
            };
            (0..2000).map(one).collect::<Vec<_>>()
        };
        assert_eq!(results(true), results(false));
    }
}
