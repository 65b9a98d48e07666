//! Draws from each distribution, a block of lanes at a time.

use super::Distribution;
use super::distribution::triangular_quantile;
use super::stream::{STREAM_BLOCK, Stream};
use crate::simd::{LANES, Lanes, math, set_lanes, vectorized};
use rand::RngExt;

/// One stream's worth of values.
pub type Block = [f64; STREAM_BLOCK];

/// Sets every value of a block to an expression of `$x`, which `$source` supplies by lanes.
macro_rules! fill_from {
    ($block:expr, $source:expr, |$x:ident| $value:expr) => {
        for chunk in $block.as_chunks_mut::<LANES>().0 {
            let source = &$source;
            vectorized!(|width| {
                for (slot, &$x) in chunk.iter_mut().zip(&source.0) {
                    *slot = $value;
                    width.fence();
                }
            });
        }
    };
}

pub fn fill(distribution: &Distribution, stream: &mut Stream, block: &mut Block) {
    match *distribution {
        Distribution::Fixed(value) => block.fill(value),
        Distribution::Normal { mean, sd } => fill_from!(block, stream.normals(), |z| z.mul_add(sd, mean)),
        Distribution::LogNormal { meanlog, sdlog } => {
            fill_from!(block, stream.normals(), |z| math::exp(z.mul_add(sdlog, meanlog)));
        }
        Distribution::LogitNormal { mu, sigma } => {
            fill_from!(block, stream.normals(), |z| 1.0 / (1.0 + math::exp(-z.mul_add(sigma, mu))));
        }
        Distribution::Uniform { min, max } => fill_from!(block, stream.uniforms(), |u| u.mul_add(max - min, min)),
        Distribution::Triangular { min, mode, max } => {
            fill_from!(block, stream.uniforms(), |u| triangular_quantile([min, mode, max], u, 1.0 - u));
        }
        Distribution::Exponential { rate } => fill_from!(block, stream.uniforms(), |u| -math::ln_positive(u) / rate),
        Distribution::Gamma { shape, scale } if shape >= 1.0 => gammas(shape, scale, stream, block),
        Distribution::Gamma { shape, scale } => {
            ln_gammas(shape, stream, block);
            combine(
                block,
                &[0.0; STREAM_BLOCK],
                #[inline(always)]
                |ln_x, _| scale * math::exp(ln_x),
            );
        }
        Distribution::Beta { a, b, min, max } => betas(a, b, [min, max], stream, block),
        Distribution::Binomial { n: 1.0, p } => fill_from!(block, stream.uniforms(), |u| if u < p { 1.0 } else { 0.0 }),
        Distribution::Binomial { n, p } => {
            let binomial = rand_distr::Binomial::new(n as u64, p).expect("checked when the model was read");
            block.fill_with(|| stream.rng.sample(binomial) as f64);
        }
        Distribution::Poisson { mean } => {
            let poisson = rand_distr::Poisson::new(mean).expect("checked when the model was read");
            block.fill_with(|| stream.rng.sample(poisson));
        }
    }
}

/// Replaces each value by a function of itself and its partner.
#[inline(always)]
pub fn combine(block: &mut Block, partners: &Block, function: impl Fn(f64, f64) -> f64) {
    vectorized!(|width| {
        for (value, &partner) in block.iter_mut().zip(partners) {
            *value = function(*value, partner);
            width.fence();
        }
    });
}

fn betas(a: f64, b: f64, [min, max]: [f64; 2], stream: &mut Stream, block: &mut Block) {
    let mut others = [0.0; STREAM_BLOCK];
    if a.min(b) >= 1.0 {
        gammas(a, 1.0, stream, block);
        gammas(b, 1.0, stream, &mut others);
        combine(
            block,
            &others,
            #[inline(always)]
            |x, y| (x / (x + y)).mul_add(max - min, min),
        );
    } else {
        ln_gammas(a, stream, block);
        ln_gammas(b, stream, &mut others);
        combine(
            block,
            &others,
            #[inline(always)]
            |ln_x, ln_y| min + (max - min) / (1.0 + math::exp(ln_y - ln_x)),
        );
    }
}

/// Marsaglia and Tsang (2000), for a shape of at least 1. Candidates are tested in lanes, and
/// those accepted are kept in order.
fn gammas(shape: f64, scale: f64, stream: &mut Stream, block: &mut Block) {
    let d = shape - 1.0 / 3.0;
    let c = 1.0 / (9.0 * d).sqrt();
    let mut accepted = [0.0; STREAM_BLOCK + LANES];
    let mut count = 0;
    while count < STREAM_BLOCK {
        let (normals, uniforms) = (&stream.normals(), &stream.uniforms());
        let candidates = vectorized!(|width| {
            // Short passes keep more lanes in flight than one long one would.
            let (mut candidates, mut bounds) = (Lanes::ZERO, Lanes::ZERO);
            set_lanes!(width, candidates, |i| normals[i].mul_add(c, 1.0));
            set_lanes!(width, candidates, |i| candidates[i] * candidates[i] * candidates[i]);
            set_lanes!(width, bounds, |i| math::ln_positive(candidates[i]));
            set_lanes!(width, bounds, |i| (0.5 * normals[i])
                .mul_add(normals[i], d * (1.0 - candidates[i] + bounds[i])));
            set_lanes!(width, bounds, |i| math::exp(bounds[i]));
            set_lanes!(width, candidates, |i| {
                std::hint::select_unpredictable(
                    (candidates[i] > 1e-300) & (uniforms[i] < bounds[i]),
                    d * candidates[i] * scale,
                    -1.0,
                )
            });
            candidates
        });
        for candidate in candidates.0 {
            accepted[count] = candidate;
            count += usize::from(candidate >= 0.0);
        }
    }
    block.copy_from_slice(&accepted[..STREAM_BLOCK]);
}

/// Logarithms of gamma draws with scale 1. Tiny shapes would underflow to 0 without them.
pub fn ln_gammas(shape: f64, stream: &mut Stream, block: &mut Block) {
    let mut boosts = [0.0; STREAM_BLOCK];
    gammas(if shape < 1.0 { shape + 1.0 } else { shape }, 1.0, stream, block);
    if shape < 1.0 {
        fill_from!(boosts, stream.uniforms(), |u| math::ln_positive(u) / shape);
    }
    combine(
        block,
        &boosts,
        #[inline(always)]
        |x, boost| math::ln_positive(x) + boost,
    );
}
