//! Means and covariances over people, with the same bits however the people are split up.

use crate::simd::{LANES, Lanes, set_lanes, vectorized};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Moments {
    pub count: u64,
    pub means: Vec<f64>,
    /// Sums of products of deviations, for the first columns only: a lower triangle by rows.
    products: Vec<f64>,
}

/// In an order that no instruction set changes.
#[inline(always)]
fn total(lanes: &Lanes) -> f64 {
    let mut sums = [0.0; 8];
    for chunk in lanes.0.as_chunks::<8>().0 {
        sums.iter_mut().zip(chunk).for_each(|(sum, value)| *sum += value);
    }
    sums.iter().sum()
}

impl Moments {
    /// `columns` holds blocks of `blocks` lanes, of which `count` values count. Covariances are
    /// kept for the first `paired` columns, which are left as deviations.
    pub fn of(columns: &mut [Lanes], blocks: usize, count: usize, paired: usize) -> Self {
        let used = count.div_ceil(LANES);
        let mut moments = Self { count: count as u64, ..Self::default() };
        let Self { means, products, .. } = &mut moments;
        vectorized!(|width| {
            for column in columns.chunks_mut(blocks) {
                // Measured from the first person, equal values give exactly that value.
                let (first, mut sums) = (column[0][0], Lanes::ZERO);
                let spare = count - (used - 1) * LANES..LANES;
                column[used - 1].0[spare.clone()].fill(first);
                for block in &column[..used] {
                    set_lanes!(width, sums, |i| sums[i] + (block[i] - first));
                }
                let mean = first + total(&sums) / count as f64;
                if means.len() < paired {
                    for block in &mut column[..used] {
                        set_lanes!(width, block, |i| block[i] - mean);
                    }
                    column[used - 1].0[spare].fill(0.0);
                }
                means.push(mean);
            }
            for row in 0..paired {
                for column in 0..=row {
                    let mut sums = Lanes::ZERO;
                    for (a, b) in columns[row * blocks..][..used].iter().zip(&columns[column * blocks..]) {
                        set_lanes!(width, sums, |i| a[i].mul_add(b[i], sums[i]));
                    }
                    products.push(total(&sums));
                }
            }
        });
        moments
    }

    /// The pairwise update of Chan, Golub and LeVeque (1979).
    fn merge(&mut self, other: &Self) {
        let (own, added) = (self.count as f64, other.count as f64);
        let gaps: Vec<f64> = other.means.iter().zip(&self.means).map(|(theirs, ours)| theirs - ours).collect();
        let pairs = (0..gaps.len()).flat_map(|row| (0..=row).map(move |column| (row, column)));
        for ((product, theirs), (row, column)) in self.products.iter_mut().zip(&other.products).zip(pairs) {
            *product += theirs + gaps[row] * gaps[column] * (own * added / (own + added));
        }
        self.means.iter_mut().zip(gaps).for_each(|(mean, gap)| *mean += gap * (added / (own + added)));
        self.count += other.count;
    }

    /// The covariance between people of two weighted sums of columns.
    pub fn covariance(&self, a: &[(usize, f64)], b: &[(usize, f64)]) -> f64 {
        let product = |i: usize, j: usize| self.products[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
        let sum: f64 = a.iter().map(|&(i, x)| x * b.iter().map(|&(j, y)| y * product(i, j)).sum::<f64>()).sum();
        sum / (self.count.max(2) - 1) as f64
    }
}

/// Consecutive groups of people, summed along a fixed binary tree over the groups' numbers. It
/// holds the tree's complete nodes, so ranges can be joined in any way with the same result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Partial {
    /// (first group, number of groups, their moments).
    nodes: Vec<(u64, u64, Moments)>,
}

impl Partial {
    pub fn push(&mut self, mut first: u64, mut groups: u64, mut moments: Moments) {
        while let Some((left, _, mut earlier)) =
            self.nodes.pop_if(|(left, size, _)| *size == groups && *left % (2 * groups) == 0)
        {
            earlier.merge(&moments);
            (first, groups, moments) = (left, 2 * groups, earlier);
        }
        self.nodes.push((first, groups, moments));
    }

    /// Adds the groups that come next.
    pub fn append(&mut self, later: Self) {
        later.nodes.into_iter().for_each(|(first, groups, moments)| self.push(first, groups, moments));
    }

    pub fn total(&self) -> Moments {
        let mut all = self.nodes.iter().map(|(.., moments)| moments);
        let first = all.next().cloned().unwrap_or_default();
        all.fold(first, |mut total, later| {
            total.merge(later);
            total
        })
    }
}
