//! Lanes and run-time dispatch.
//!
//! A kernel is written once, for one lane and without branches, and compiled for each instruction
//! set. Every set performs the same IEEE operations in the same order, so all give the same bits.

pub mod math;

use std::ops::{Index, IndexMut};
use std::sync::LazyLock;

/// Draws or people handled together: enough to hide the cost of interpreting a tape, few enough
/// for a model's registers to stay in the first cache levels.
pub const LANES: usize = 64;

/// One value for each lane of a block.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    pub const ZERO: Self = Self::splat(0.0);
    pub const ONE: Self = Self::splat(1.0);

    #[inline(always)]
    pub const fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    /// Up to a block of values. Spare lanes repeat the first, so they cost no more than it does.
    #[inline(always)]
    pub fn padded(values: &[f64]) -> Self {
        if let Some(whole) = values.first_chunk() {
            return Self(*whole);
        }
        let mut lanes = Self::splat(values[0]);
        lanes.0[..values.len()].copy_from_slice(values);
        lanes
    }

    /// A bit for each lane that is NaN.
    pub fn invalid(&self) -> u64 {
        if self.0.iter().fold(false, |any, value| any | value.is_nan()) {
            self.0.iter().rev().fold(0, |mask, value| mask << 1 | u64::from(value.is_nan()))
        } else {
            0
        }
    }

    /// The largest lane that is a number, and at least 0.
    #[inline(always)]
    pub fn largest(&self) -> f64 {
        // Positive doubles order as integers do, and an integer maximum vectorises.
        let bits = self.0.iter().map(|&x| if x > 0.0 { x.to_bits() as i64 } else { 0 });
        f64::from_bits(bits.fold(0, i64::max) as u64)
    }
}

impl Index<usize> for Lanes {
    type Output = f64;

    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Lanes {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}

#[derive(Clone, Copy)]
enum Level {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    /// One lane at a time, but with the processor's fused multiply-add: a fair yardstick.
    #[cfg(target_arch = "x86_64")]
    Scalar(pulp::x86::V3),
    /// What the target always has: NEON on 64-bit Arm, SSE2 on old x86 processors.
    Baseline,
}

/// The widest set that the processor has, unless `QALYX_SIMD` names a narrower one.
static LEVEL: LazyLock<(Level, &str)> = LazyLock::new(|| {
    let available = [
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V4::try_new().map(|set| (Level::Avx512(set), "avx512")),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(|set| (Level::Avx2(set), "avx2")),
        Some((Level::Baseline, "baseline")),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(|set| (Level::Scalar(set), "scalar")),
    ];
    let wanted = std::env::var("QALYX_SIMD").unwrap_or_default();
    let mut sets = available.into_iter().flatten();
    let named = sets.clone().find(|&(_, name)| name == wanted);
    named.or(sets.next()).unwrap_or((Level::Baseline, "baseline"))
});

/// The instruction set in use.
pub fn instruction_set() -> &'static str {
    LEVEL.1
}

/// Tells a kernel, as a compile-time constant, whether it may use vectors.
#[derive(Clone, Copy)]
pub struct Width {
    scalar: bool,
}

impl Width {
    /// Ends one lane's work. In the scalar build this keeps lanes from being merged into vectors.
    #[inline(always)]
    pub fn fence(self) {
        if self.scalar {
            std::hint::black_box(());
        }
    }
}

/// Runs a kernel under the chosen instruction set. Use it through [`vectorized`].
#[inline(always)]
pub fn dispatch<R>(kernel: impl FnOnce(Width) -> R) -> R {
    #[inline(never)]
    fn baseline<R>(kernel: impl FnOnce(Width) -> R) -> R {
        kernel(Width { scalar: false })
    }
    match LEVEL.0 {
        #[cfg(target_arch = "x86_64")]
        Level::Avx512(set) => set.vectorize(
            #[inline(always)]
            move || kernel(Width { scalar: false }),
        ),
        #[cfg(target_arch = "x86_64")]
        Level::Avx2(set) => set.vectorize(
            #[inline(always)]
            move || kernel(Width { scalar: false }),
        ),
        #[cfg(target_arch = "x86_64")]
        Level::Scalar(set) => set.vectorize(
            #[inline(always)]
            move || kernel(Width { scalar: true }),
        ),
        Level::Baseline => baseline(kernel),
    }
}

/// Compiles a body for every instruction set. What it calls on lanes must be `#[inline(always)]`.
macro_rules! vectorized {
    (|$width:ident| $body:expr) => {
        $crate::simd::dispatch(
            #[inline(always)]
            move |$width: $crate::simd::Width| $body,
        )
    };
}

/// Sets each lane of `target`. The value may read `target`: a chunk is computed whole before it is
/// stored, so the compiler need not prove that registers are distinct to use vectors. With
/// smaller chunks it unrolls the loop first, and then leaves comparisons scalar.
macro_rules! set_lanes {
    ($width:expr, $target:expr, |$lane:ident| $value:expr) => {
        for chunk in 0..$crate::simd::LANES / 32 {
            let mut computed = [0.0; 32];
            for (offset, slot) in computed.iter_mut().enumerate() {
                let $lane = chunk * 32 + offset;
                *slot = $value;
                $width.fence();
            }
            $target.0[chunk * 32..][..32].copy_from_slice(&computed);
        }
    };
}

pub(crate) use {set_lanes, vectorized};
