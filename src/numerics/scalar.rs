//! Functions of one cell that vectorise and give the same bits on every platform.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

/// The smaller of two numbers. Unlike `f32::min` it is one instruction.
#[inline(always)]
pub(crate) fn min(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

#[inline(always)]
pub(crate) fn max(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// Like `f32::clamp`, but NaN becomes `low`.
#[inline(always)]
pub(crate) fn clamp(value: f32, low: f32, high: f32) -> f32 {
    min(max(value, low), high)
}

/// Rises smoothly from 0 at `from` to 1 at `to`.
#[inline(always)]
pub(crate) fn ramp(value: f32, from: f32, to: f32) -> f32 {
    let t = clamp((value - from) * (1.0 / (to - from)), 0.0, 1.0);
    t * t * (3.0 - 2.0 * t)
}

/// The cubic through zero that is nearest to the base-2 logarithm of `1 + t`.
pub(super) const LOG2_SERIES: [f32; 3] = [1.422_865, -0.582_085, 0.159_22];

/// The base-2 logarithm of a positive number, to about 0.001.
#[inline(always)]
pub(crate) fn log2(value: f32) -> f32 {
    let bits = value.to_bits();
    let t = f32::from_bits((bits & 0x007f_ffff) | 0x3f80_0000) - 1.0;
    let [a, b, c] = LOG2_SERIES;
    ((bits >> 23) as i32 - 127) as f32 + t * (a + t * (b + t * c))
}

/// Adding 1.5 * 2^23 leaves the nearest integer in the low bits.
pub(super) const ROUNDING_SHIFT: f32 = 12_582_912.0;

/// Two to this power, or to its negative, is still a normal number.
pub(super) const MOST_POWER: f32 = 120.0;
/// The cubic through one that is nearest to two to the power `t`.
pub(super) const EXP2_SERIES: [f32; 3] = [0.693_283, 0.242_211, 0.055_009];

/// Two to a power, to about 0.02%.
#[inline(always)]
pub(crate) fn exp2(power: f32) -> f32 {
    let power = clamp(power, -MOST_POWER, MOST_POWER);
    let shifted = power + ROUNDING_SHIFT;
    let t = power - (shifted - ROUNDING_SHIFT);
    let whole = f32::from_bits(shifted.to_bits().wrapping_add(127) << 23);
    let [a, b, c] = EXP2_SERIES;
    whole * (1.0 + t * (a + t * (b + t * c)))
}

/// A random number that depends on `key` and `index` alone (the SplitMix64 finaliser).
#[inline(always)]
pub(crate) fn keyed(key: u64, index: u64) -> u64 {
    let mut bits = key.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// A number from 0 up to 1, from the bits of [`keyed`].
#[inline(always)]
pub(crate) fn uniform(bits: u64) -> f32 {
    (bits >> 40) as f32 / (1 << 24) as f32
}

/// A number with mean 0 and variance 1 that is close to normal: the sum of four uniform ones.
#[inline(always)]
pub(crate) fn gaussian(bits: u64) -> f32 {
    let sum = (bits & 0xffff) + (bits >> 16 & 0xffff) + (bits >> 32 & 0xffff) + (bits >> 48);
    (sum as i32 as f32 / 65_535.0 - 2.0) * 3f32.sqrt()
}

/// A stream of random numbers for one purpose.
pub(crate) fn stream(seed: u64, purpose: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(keyed(seed, purpose))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fast_logarithm_and_power_stay_within_their_stated_errors() {
        for step in -3000..3000 {
            let power = step as f32 * 0.0137;
            assert!((log2(power.exp2()) - power).abs() < 1.1e-3, "log2 at {power}");
            assert!((exp2(power) / power.exp2() - 1.0).abs() < 2e-4, "exp2 at {power}");
        }
    }
}
