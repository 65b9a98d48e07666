//! Draws from each distribution, a block of lanes at a time.

use super::Distribution;
use super::distribution::triangular_quantile;
use super::stream::{STREAM_BLOCK, Stream};
use crate::simd::{LANES, Lanes, math, set_lanes, vectorized};
use rand::RngExt;

/// One stream's worth of values.
pub type Block = [f64; STREAM_BLOCK];

/// Sets every value of a block to an expression of `$x`, which `$stream` supplies by lanes.
macro_rules! fill_from {
    ($block:expr, $stream:ident.$fill:ident, |$x:ident| $value:expr) => {{
        let mut source = Lanes::ZERO;
        for chunk in $block.as_chunks_mut::<LANES>().0 {
            $stream.$fill(&mut source);
            let source = &source;
            vectorized!(|width| {
                for (slot, &$x) in chunk.iter_mut().zip(&source.0) {
                    *slot = $value;
                    width.fence();
                }
            });
        }
    }};
}

pub fn fill(distribution: &Distribution, stream: &mut Stream, block: &mut Block) {
    match *distribution {
        Distribution::Fixed(value) => block.fill(value),
        Distribution::Normal { mean, sd } => fill_from!(block, stream.fill_normals, |z| z.mul_add(sd, mean)),
        Distribution::LogNormal { meanlog, sdlog } => {
            fill_from!(block, stream.fill_normals, |z| math::exp(z.mul_add(sdlog, meanlog)));
        }
        Distribution::LogitNormal { mu, sigma } => {
            fill_from!(block, stream.fill_normals, |z| 1.0 / (1.0 + math::exp(-z.mul_add(sigma, mu))));
        }
        Distribution::Uniform { min, max } => fill_from!(block, stream.fill_uniforms, |u| u.mul_add(max - min, min)),
        Distribution::Triangular { min, mode, max } => {
            fill_from!(block, stream.fill_uniforms, |u| triangular_quantile([min, mode, max], u, 1.0 - u));
        }
        Distribution::Exponential { rate } => fill_from!(block, stream.fill_uniforms, |u| -math::ln_positive(u) / rate),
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
        Distribution::Binomial { n: 1.0, p } => {
            fill_from!(block, stream.fill_uniforms, |u| if u < p { 1.0 } else { 0.0 })
        }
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
    let (mut normals, mut uniforms, mut cubes, mut count) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO, 0);
    while count < STREAM_BLOCK {
        stream.fill_normals(&mut normals);
        stream.fill_uniforms(&mut uniforms);
        let (normals, uniforms, cubes, rest) = (&normals, &uniforms, &mut cubes, &mut block[count..]);
        count += vectorized!(|width| {
            let mut signs = 0;
            for i in 0..LANES {
                // With w = cz, the chance of acceptance is at least 1 − ¾dw⁴ / min(1, 1 + w).
                let (root, square) = (normals[i].mul_add(c, 1.0), (normals[i] * c) * (normals[i] * c));
                let least = if root < 1.0 { root } else { 1.0 };
                signs |= (1.0 - uniforms[i]).mul_add(least, -0.75 * d * square * square).to_bits();
                cubes[i] = root * root * root;
                width.fence();
            }
            if f64::from_bits(signs).is_sign_positive() {
                for (slot, cube) in rest.iter_mut().zip(&cubes.0) {
                    *slot = d * cube * scale;
                    width.fence();
                }
                return LANES;
            }
            // Short passes keep more lanes in flight than one long one would.
            let mut bounds = Lanes::ZERO;
            set_lanes!(width, bounds, |i| math::ln_positive(cubes[i]));
            set_lanes!(width, bounds, |i| (0.5 * normals[i]).mul_add(normals[i], d * (1.0 - cubes[i] + bounds[i])));
            set_lanes!(width, bounds, |i| math::exp(bounds[i]));
            set_lanes!(width, bounds, |i| {
                std::hint::select_unpredictable(
                    (cubes[i] > 1e-300) & (uniforms[i] < bounds[i]),
                    d * cubes[i] * scale,
                    -1.0,
                )
            });
            let mut accepted = 0;
            for candidate in bounds.0 {
                let Some(slot) = rest.get_mut(accepted) else { break };
                *slot = candidate;
                accepted += usize::from(candidate >= 0.0);
            }
            accepted
        });
    }
}

/// Logarithms of gamma draws with scale 1. Tiny shapes would underflow to 0 without them.
pub fn ln_gammas(shape: f64, stream: &mut Stream, block: &mut Block) {
    let mut boosts = [0.0; STREAM_BLOCK];
    gammas(if shape < 1.0 { shape + 1.0 } else { shape }, 1.0, stream, block);
    if shape < 1.0 {
        fill_from!(boosts, stream.fill_uniforms, |u| math::ln_positive(u) / shape);
    }
    combine(
        block,
        &boosts,
        #[inline(always)]
        |x, boost| math::ln_positive(x) + boost,
    );
}
