//! A person's luck: 64 bits for each stay in a state, half for when it ends and half for where to.
//!
//! The first bits come from the person's ChaCha stream, and each move stirs them once. Luck thus
//! follows the person's moves and not the cycles, and is the same in every strategy.

/// The output function of SplitMix64 (Steele, Lea and Flood, 2014), after its usual step.
#[inline(always)]
pub fn next(bits: u64) -> u64 {
    let bits = bits.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// The stay ends when the chance of having stayed falls below this.
#[inline(always)]
pub fn when(bits: u64) -> f64 {
    uniform(bits >> 32)
}

/// Chooses among the ways out.
#[inline(always)]
pub fn whither(bits: u64) -> f64 {
    uniform(bits & 0xffff_ffff)
}

/// Strictly between 0 and 1.
#[inline(always)]
fn uniform(word: u64) -> f64 {
    f64::from_bits((word << 20) | (1 << 19) | 1f64.to_bits()) - 1.0
}
