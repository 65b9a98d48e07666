//! Sparse sums of products over lanes: the one kernel behind steps, series and matrix squares.

use crate::simd::{LANES, Lanes, Width};

/// For each output, the (left, right) pairs whose products it sums.
#[derive(Debug, Default)]
pub struct Products {
    ends: Vec<usize>,
    pairs: Vec<(u32, u32)>,
}

/// Lanes summed at once: as many as stay in registers with 256-bit vectors.
const CHUNK: usize = 32;

impl Products {
    /// From (output, left, right). Each output sums in the order given.
    pub fn new(outputs: usize, terms: impl IntoIterator<Item = (usize, usize, usize)>) -> Self {
        let mut by_output = vec![Vec::new(); outputs];
        terms.into_iter().for_each(|(output, left, right)| by_output[output].push((left as u32, right as u32)));
        let mut products = Self::default();
        for pairs in by_output {
            products.pairs.extend(pairs);
            products.ends.push(products.pairs.len());
        }
        products
    }

    /// Sets each lane of each output to `finish(output, lane, sum)`.
    #[inline(always)]
    pub fn run(
        &self,
        width: Width,
        left: &[Lanes],
        right: &[Lanes],
        outputs: &mut [Lanes],
        finish: impl Fn(usize, usize, f64) -> f64,
    ) {
        let mut start = 0;
        for (index, (&end, output)) in self.ends.iter().zip(outputs).enumerate() {
            let pairs = &self.pairs[start..end];
            start = end;
            for first in (0..LANES / CHUNK).map(|chunk| chunk * CHUNK) {
                let mut sums = [0.0; CHUNK];
                for &(a, b) in pairs {
                    let (a, b) = (&left[a as usize].0[first..][..CHUNK], &right[b as usize].0[first..][..CHUNK]);
                    for lane in 0..CHUNK {
                        sums[lane] = a[lane].mul_add(b[lane], sums[lane]);
                        width.fence();
                    }
                }
                for (lane, sum) in sums.iter_mut().enumerate() {
                    *sum = finish(index, first + lane, *sum);
                    width.fence();
                }
                output.0[first..][..CHUNK].copy_from_slice(&sums);
            }
        }
    }
}
