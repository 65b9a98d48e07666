//! Draws of parameters and attributes.
//!
//! A value depends on the seed, the name and the draw's number, and on nothing else.

mod copula;
mod distribution;
pub mod luck;
mod stream;
mod variates;

pub use copula::{Margin, cholesky};
pub use distribution::{Distribution, Z_95, gamma_ln_ratio_at, logit};
pub use stream::{Key, STREAM_BLOCK};

use crate::simd::math;
use std::ops::Range;
use std::sync::Arc;
use variates::{Block, combine};

/// Where one or more columns get their values. A member without a column is fixed by `--set`.
#[derive(Debug)]
pub enum Source {
    Independent {
        name: String,
        column: usize,
        distribution: Distribution,
    },
    /// (name, column, count) in order of name; together they come to `total`.
    Dirichlet {
        members: Vec<(String, usize, f64)>,
        total: f64,
    },
    /// Members in order of name, and the Cholesky factor of their correlations.
    Copula {
        members: Vec<(String, Option<(usize, Margin)>)>,
        factor: Vec<Vec<f64>>,
    },
    /// Row i serves draw i, wrapping.
    Rows {
        column: usize,
        values: Arc<[f64]>,
    },
}

/// One thread's sampler. It keeps the last block of draws.
pub struct Sampler<'a> {
    sources: Vec<(&'a Source, Vec<Key>)>,
    columns: Vec<Block>,
    scratch: Vec<Block>,
    held: Option<u64>,
}

impl<'a> Sampler<'a> {
    pub fn new(sources: &'a [Source], columns: usize, seed: u64, purpose: &str) -> Self {
        let key = |name: &String| Key::new(seed, purpose, name);
        let keys = |source: &Source| match source {
            Source::Independent { name, .. } => vec![key(name)],
            Source::Dirichlet { members, .. } => members.iter().map(|(name, ..)| key(name)).collect(),
            Source::Copula { members, .. } => members.iter().map(|(name, _)| key(name)).collect(),
            Source::Rows { .. } => vec![],
        };
        let sources = sources.iter().map(|source| (source, keys(source))).collect();
        Self { sources, columns: vec![[0.0; STREAM_BLOCK]; columns], scratch: Vec::new(), held: None }
    }

    /// Each column's values for draws that lie within one stream block.
    pub fn columns(&mut self, draws: Range<u64>) -> impl Iterator<Item = &[f64]> + Clone {
        let block = draws.start / STREAM_BLOCK as u64;
        if self.held.replace(block) != Some(block) {
            for (source, keys) in &self.sources {
                source.fill(keys, block, &mut self.columns, &mut self.scratch);
            }
        }
        let first = (draws.start % STREAM_BLOCK as u64) as usize;
        self.columns.iter().map(move |column| &column[first..][..(draws.end - draws.start) as usize])
    }
}

impl Source {
    fn fill(&self, keys: &[Key], block: u64, columns: &mut [Block], scratch: &mut Vec<Block>) {
        match self {
            Self::Independent { column, distribution, .. } => {
                variates::fill(distribution, &mut keys[0].stream(block), &mut columns[*column]);
            }
            Self::Rows { column, values } => {
                let first = (block * STREAM_BLOCK as u64 % values.len() as u64) as usize;
                let rows = values[first..].iter().chain(values.iter().cycle());
                columns[*column].iter_mut().zip(rows).for_each(|(slot, &value)| *slot = value);
            }
            Self::Dirichlet { members, total } => {
                let mut largest = [f64::NEG_INFINITY; STREAM_BLOCK];
                for (&(_, column, count), key) in members.iter().zip(keys) {
                    columns[column].fill(f64::NEG_INFINITY);
                    if count > 0.0 {
                        variates::ln_gammas(count, &mut key.stream(block), &mut columns[column]);
                    }
                    combine(&mut largest, &columns[column], f64::max);
                }
                let mut sum = [0.0; STREAM_BLOCK];
                for &(_, column, _) in members {
                    combine(
                        &mut columns[column],
                        &largest,
                        #[inline(always)]
                        |ln_x, top| math::exp(ln_x - top),
                    );
                    combine(&mut sum, &columns[column], |sum, x| sum + x);
                }
                for &(_, column, _) in members {
                    combine(&mut columns[column], &sum, |x, sum| x / sum * total);
                }
            }
            Self::Copula { members, factor } => {
                scratch.resize(members.len(), [0.0; STREAM_BLOCK]);
                for (normals, key) in scratch.iter_mut().zip(keys) {
                    variates::fill(&Distribution::Normal { mean: 0.0, sd: 1.0 }, &mut key.stream(block), normals);
                }
                for ((_, target), weights) in members.iter().zip(factor) {
                    let Some((column, margin)) = target else { continue };
                    let mut mixed = [0.0; STREAM_BLOCK];
                    for (normals, &weight) in scratch.iter().zip(weights) {
                        combine(
                            &mut mixed,
                            normals,
                            #[inline(always)]
                            |sum, z| z.mul_add(weight, sum),
                        );
                    }
                    margin.apply(&mixed, &mut columns[*column]);
                }
            }
        }
    }
}
