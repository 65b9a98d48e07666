//! The partial value of perfect information, by regression on natural cubic splines (after Strong,
//! Oakley and Brennan, 2014). Each strategy's fit takes as many terms as cross-validation favours.

use super::{Labels, Psa, Sample, Scatter};
use crate::diagnostic::Error;
use rayon::prelude::*;
use serde::Serialize;

/// Where the knots lie among a parameter's draws, the most useful first.
const KNOTS: [f64; 11] = [0.5, 0.25, 0.75, 0.08, 0.92, 0.375, 0.625, 0.02, 0.98, 0.16, 0.84];
const MOST_TERMS: usize = 300;
/// Each term needs this many draws.
const DRAWS_PER_TERM: usize = 12;
/// Counts each term a little more than plain cross-validation does, which tends to overfit.
const CAUTION: f64 = 1.4;
const CHUNK: usize = 512;

#[derive(Clone, Debug, Serialize)]
pub struct Evppi {
    pub parameters: Vec<String>,
    pub value: f64,
    pub standard_error: f64,
}

impl Psa {
    /// Adds the EVPPI of `groups` and, with `ranks_all`, of each parameter alone. `read` gives the
    /// named parameters in the first draws of the sample. Gives all parameters if it read them.
    pub(crate) fn add_evppi(
        &mut self,
        labels: &Labels,
        groups: &[Vec<String>],
        ranks_all: bool,
        read: impl Fn(&[&str], &Sample) -> Result<Vec<Vec<f64>>, Error>,
    ) -> Result<Vec<Vec<f64>>, Error> {
        let benefits = || {
            (0..labels.strategies.len())
                .map(|strategy| self.sample.net_benefits(labels, strategy, Some(0)))
                .collect::<Option<Vec<_>>>()
        };
        let benefits = (ranks_all || !groups.is_empty()).then(benefits).flatten();
        let estimate = |names: &[String], columns: &[Vec<f64>], benefits: &[Vec<f64>]| {
            let benefits: Vec<&[f64]> = benefits.iter().map(|values| &values[..columns[0].len()]).collect();
            let (value, standard_error) = evppi(columns, &benefits);
            // Noise in the fit can take it past what knowing everything is worth.
            Evppi { parameters: names.to_vec(), value: value.min(self.evpi.unwrap_or(value)), standard_error }
        };
        let columns = |names: &[String]| read(&names.iter().map(String::as_str).collect::<Vec<_>>(), &self.sample);
        let all = if ranks_all && !labels.parameters.is_empty() { columns(&labels.parameters)? } else { vec![] };
        let Some(benefits) = benefits else { return Ok(all) };
        let of_group = |group: &Vec<String>| {
            let distinct: indexmap::IndexSet<String> = group.iter().cloned().collect();
            Ok(estimate(group, &columns(&Vec::from_iter(distinct))?, &benefits))
        };
        let of_groups = groups.iter().map(of_group).collect::<Result<_, Error>>()?;
        let alone = labels.parameters.par_chunks(1).zip(all.par_chunks(1)).filter(|_| benefits.len() > 1);
        let mut ranked: Vec<Evppi> = alone.map(|(name, column)| estimate(name, column, &benefits)).collect();
        ranked.sort_by(|a, b| b.value.total_cmp(&a.value));
        (self.evppi, self.ranked_evppi) = (of_groups, ranked);
        Ok(all)
    }
}

/// A parameter's basis: itself, then one curve for each knot that is straight beyond the data.
fn splines(values: &[f64], count: usize) -> Vec<Vec<f64>> {
    let mut sorted: Vec<f64> = values.iter().step_by(values.len().div_ceil(4096)).copied().collect();
    sorted.sort_unstable_by(f64::total_cmp);
    let at = |share: f64| sorted[(share * (sorted.len() - 1) as f64).round() as usize];
    let (low, high) = if at(0.002) < at(0.998) { (at(0.002), at(0.998)) } else { (at(0.0), at(0.0) + 1.0) };
    let scaled: Vec<f64> = values.iter().map(|value| (value - low) / (high - low)).collect();
    let cube = |x: f64| if x > 0.0 { x * x * x } else { 0.0 };
    let curves = KNOTS.iter().take(count - 1).map(|&share| {
        let knot = (at(share) - low) / (high - low);
        scaled.iter().map(|&x| cube(x - knot) - (1.0 - knot) * cube(x) - knot * cube(x - 1.0)).collect()
    });
    std::iter::once(scaled.clone()).chain(curves).map(centred).collect()
}

fn centred(mut values: Vec<f64>) -> Vec<f64> {
    let mean = Scatter::of(&values).mean;
    values.iter_mut().for_each(|value| *value -= mean);
    values
}

/// Products of the parameters' basis functions, as (parameter, function), the smoothest first.
fn terms(parameters: usize, most: usize) -> Vec<Vec<(usize, usize)>> {
    fn extend(
        term: &mut Vec<(usize, usize)>,
        parameters: usize,
        left: usize,
        most: usize,
        all: &mut Vec<Vec<(usize, usize)>>,
    ) {
        if left == 0 {
            return all.push(term.clone());
        }
        for parameter in term.last().map_or(0, |&(last, _)| last + 1)..parameters {
            for degree in (1..=left.min(KNOTS.len() + 1)).rev() {
                if all.len() < most {
                    term.push((parameter, degree - 1));
                    extend(term, parameters, left - degree, most, all);
                    term.pop();
                }
            }
        }
    }
    let mut all = Vec::new();
    for degree in 1..=KNOTS.len() + 1 {
        let mut of_degree = Vec::new();
        extend(&mut Vec::new(), parameters, degree, 100 * MOST_TERMS, &mut of_degree);
        of_degree.sort_by_key(Vec::len);
        all.extend(of_degree);
        if all.len() >= most {
            break;
        }
    }
    all.truncate(most);
    all
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    let (mut sums, (whole, rest)) = ([0.0; 8], a.as_chunks::<8>());
    whole.iter().zip(b.as_chunks::<8>().0).for_each(|(a, b)| (0..8).for_each(|i| sums[i] += a[i] * b[i]));
    sums.iter().sum::<f64>() + rest.iter().zip(&b[whole.len() * 8..]).map(|(a, b)| a * b).sum::<f64>()
}

/// The value and its standard error. `benefits` are by strategy, then by draw.
fn evppi(parameters: &[Vec<f64>], benefits: &[&[f64]]) -> (f64, f64) {
    let draws = benefits[0].len();
    let terms = terms(parameters.len(), (draws / DRAWS_PER_TERM).clamp(1, MOST_TERMS.max(parameters.len())));
    let needed = terms.iter().flatten().map(|&(_, function)| function + 1).max().unwrap_or(1);
    let bases: Vec<Vec<Vec<f64>>> = parameters.iter().map(|values| splines(values, needed)).collect();
    let starts: Vec<usize> = (0..draws).step_by(CHUNK).collect();
    // The first column is the intercept.
    let design = |first: usize| -> Vec<Vec<f64>> {
        let rows = first..draws.min(first + CHUNK);
        let product = |term: &Vec<(usize, usize)>| {
            let mut column = vec![1.0; rows.len()];
            term.iter().for_each(|&(parameter, function)| {
                column.iter_mut().zip(&bases[parameter][function][rows.clone()]).for_each(|(a, b)| *a *= b)
            });
            column
        };
        [vec![]].iter().chain(&terms).map(product).collect()
    };
    let responses: Vec<Vec<f64>> = benefits.iter().map(|values| centred(values.to_vec())).collect();
    let size = terms.len() + 1;
    let cross = |starts: &[usize]| {
        let mut sums = vec![vec![0.0; size]; size + responses.len()];
        for &first in starts {
            let columns = design(first);
            let rows = columns
                .iter()
                .map(Vec::as_slice)
                .chain(responses.iter().map(|response| &response[first..][..columns[0].len()]));
            for (index, (row, sums)) in rows.zip(&mut sums).enumerate() {
                sums.iter_mut().zip(&columns).take(index + 1).for_each(|(sum, column)| *sum += dot(row, column));
            }
        }
        sums
    };
    let pieces: Vec<Vec<Vec<f64>>> = starts.par_chunks(starts.len().div_ceil(8)).map(cross).collect();
    let mut sums = vec![vec![0.0; size]; size + responses.len()];
    pieces
        .iter()
        .for_each(|piece| sums.iter_mut().flatten().zip(piece.iter().flatten()).for_each(|(sum, added)| *sum += added));
    factorise(&mut sums, size);
    let fits: Vec<Vec<f64>> = responses
        .iter()
        .zip(&sums[size..])
        .map(|(response, projections)| fit(&sums[..size], projections, response))
        .collect();

    let means: Vec<f64> = benefits.iter().map(|values| Scatter::of(values).mean).collect();
    let current =
        (0..means.len()).fold(0, |best, strategy| if means[strategy] > means[best] { strategy } else { best });
    let (mut expected, mut observed) = (Vec::with_capacity(draws), Vec::with_capacity(draws));
    for &first in &starts {
        let columns = design(first);
        let fitted = fits.iter().zip(&means).map(|(coefficients, &mean)| {
            let mut values = vec![mean; columns[0].len()];
            coefficients
                .iter()
                .zip(&columns)
                .for_each(|(factor, column)| values.iter_mut().zip(column).for_each(|(value, x)| *value += factor * x));
            values
        });
        let fitted: Vec<Vec<f64>> = fitted.collect();
        for row in 0..columns[0].len() {
            let informed =
                (0..means.len()).fold(
                    current,
                    |best, strategy| if fitted[strategy][row] > fitted[best][row] { strategy } else { best },
                );
            expected.push(fitted[informed][row] - fitted[current][row]);
            observed.push(benefits[informed][first + row] - benefits[current][first + row]);
        }
    }
    // What the informed choice really gains in each draw is the estimator's influence function.
    (Scatter::of(&expected).mean, Scatter::of(&observed).standard_error())
}

/// Cholesky's method in place. Rows past `size` become projections on the orthogonalised terms.
/// A term that repeats earlier ones gets a diagonal of 0.
fn factorise(rows: &mut [Vec<f64>], size: usize) {
    for index in 0..rows.len() {
        let (earlier, row) = rows.split_at_mut(index);
        let row = &mut row[0];
        for (column, pivots) in earlier.iter().enumerate().take(size) {
            let left = row[column] - dot(&row[..column], &pivots[..column]);
            row[column] = if pivots[column] > 0.0 { left / pivots[column] } else { 0.0 };
        }
        if index < size {
            let left = row[index] - dot(&row[..index], &row[..index]);
            row[index] = if left > 1e-11 * row[index] { left.sqrt() } else { 0.0 };
        }
    }
}

/// The coefficients of as many leading terms as generalised cross-validation favours.
fn fit(factor: &[Vec<f64>], projections: &[f64], response: &[f64]) -> Vec<f64> {
    let (draws, total) = (response.len() as f64, dot(response, response));
    let (mut residual, mut used, mut best) = (total, 0.0, (f64::INFINITY, 1));
    for (index, projection) in projections.iter().enumerate().filter(|&(index, _)| factor[index][index] > 0.0) {
        (residual, used) = (residual - projection * projection, used + CAUTION);
        let score = residual.max(1e-12 * total) / (draws - used).max(1e-9).powi(2);
        best = if score < best.0 { (score, index + 1) } else { best };
    }
    let mut coefficients = projections[..best.1].to_vec();
    for index in (0..best.1).rev() {
        let later: f64 = (index + 1..best.1).map(|row| factor[row][index] * coefficients[row]).sum();
        coefficients[index] =
            if factor[index][index] > 0.0 { (coefficients[index] - later) / factor[index][index] } else { 0.0 };
    }
    coefficients
}
