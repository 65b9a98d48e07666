use super::Distribution;
use crate::sample::{Margin, STREAM_BLOCK, Sampler, Source};
use crate::special::ln_normal_above;

const NORMAL_POINTS: [f64; 5] = [-3.0, -1.0, 0.0, 0.5, 2.5];

/// Quantiles with as much below them as each of the normal points has, from SciPy.
fn known() -> Vec<(Distribution, [f64; 5])> {
    vec![
        (
            Distribution::beta(2.0, 98.0),
            [0.0005367312042, 0.0071640295124, 0.016895048578, 0.024067200695, 0.070338953796],
        ),
        (
            Distribution::beta(0.05, 0.5),
            [1.4954784015e-57, 3.7831192734e-16, 3.5331349002e-06, 0.0023102279599, 0.995616666],
        ),
        (Distribution::beta(1e6, 3e6), [0.24935081459, 0.24978349366, 0.24999995833, 0.25010822192, 0.25054148445]),
        (
            Distribution::Beta { a: 2.0, b: 4.0, min: 1.0, max: 5.0 },
            [1.04702526, 1.586609499, 2.2552406818, 2.6672303049, 4.2164053713],
        ),
        (
            Distribution::Gamma { shape: 0.1, scale: 3.0 },
            [3.660476601e-29, 1.8410796678e-08, 0.0017801733134, 0.046160318253, 5.7992312383],
        ),
        (
            Distribution::Gamma { shape: 1.0, scale: 3.0 },
            [0.0040524298942, 0.51826133707, 2.0794415417, 3.5277352848, 15.244944832],
        ),
        (
            Distribution::Gamma { shape: 1e6, scale: 0.01 },
            [9970.026665, 9990.0000017, 9999.9966667, 10004.997499, 10025.017499],
        ),
        (Distribution::Normal { mean: 3.0, sd: 2.0 }, [-3.0, 1.0, 3.0, 4.0, 8.0]),
        (
            Distribution::LogNormal { meanlog: 1.0, sdlog: 0.5 },
            [0.60653065971, 1.6487212707, std::f64::consts::E, 3.4903429575, 9.4877358364],
        ),
        (
            Distribution::LogitNormal { mu: -1.0, sigma: 0.7 },
            [0.043107254941, 0.15446526508, 0.26894142137, 0.34298953733, 0.67917869918],
        ),
        (
            Distribution::Uniform { min: -1.0, max: 4.0 },
            [-0.99325050984, -0.20672373034, 1.5, 2.4573123064, 3.9689516734],
        ),
        (
            Distribution::Triangular { min: 1.0, mode: 2.0, max: 5.0 },
            [1.073481917, 1.7966310412, 2.5505102572, 3.0758247313, 4.72702384],
        ),
        (
            Distribution::Exponential { rate: 4.0 },
            [0.00033770249119, 0.043188444756, 0.17328679514, 0.2939779404, 1.2704120693],
        ),
        (Distribution::Poisson { mean: 37.5 }, [21.0, 31.0, 37.0, 40.0, 54.0]),
        (Distribution::Binomial { n: 80.0, p: 0.3 }, [12.0, 20.0, 24.0, 26.0, 35.0]),
        (Distribution::Binomial { n: 1.0, p: 0.3 }, [0.0, 0.0, 0.0, 0.0, 1.0]),
    ]
}

#[test]
fn quantiles_match_scipy() {
    for (distribution, quantiles) in known() {
        for (z, exact) in NORMAL_POINTS.into_iter().zip(quantiles) {
            let ours = distribution.at_normal(z);
            assert!((ours - exact).abs() <= 1e-9 * exact.abs(), "{distribution:?} at {z}: {ours}, not {exact}");
        }
    }
}

#[test]
fn draws_fall_around_the_known_quantiles_as_often_as_they_should() {
    const BLOCKS: u64 = 400;
    for (distribution, quantiles) in known() {
        let column = Some((0, Margin::new(distribution)));
        let alone = Source::Independent { name: "x".into(), column: 0, distribution };
        for source in [alone, Source::Copula { members: vec![("x".into(), column)], factor: vec![vec![1.0]] }] {
            let sources = [source];
            let (mut sampler, mut draws) = (Sampler::new(&sources, 1, 7, "test"), Vec::<f64>::new());
            let blocks = if matches!(distribution, Distribution::Poisson { .. } | Distribution::Binomial { .. }) {
                40
            } else {
                BLOCKS
            };
            for first in (0..blocks).map(|block| block * STREAM_BLOCK as u64) {
                draws.extend(sampler.columns(first..first + STREAM_BLOCK as u64).flatten());
            }
            let share = |holds: &dyn Fn(f64) -> bool| {
                draws.iter().filter(|&&draw| holds(draw)).count() as f64 / draws.len() as f64
            };
            for (z, quantile) in NORMAL_POINTS.into_iter().zip(quantiles) {
                let p = ln_normal_above(-z).exp();
                let slack = 4.5 * (p * (1.0 - p) / draws.len() as f64).sqrt();
                let (below, up_to) = (share(&|draw| draw < quantile), share(&|draw| draw <= quantile));
                assert!(
                    below < p + slack && up_to > p - slack,
                    "{distribution:?}: {below} to {up_to} below the {p} quantile"
                );
            }
            let scatter = crate::analysis::Scatter::of(&draws);
            assert!(
                (scatter.mean - distribution.mean()).abs() < 4.5 * scatter.standard_error(),
                "{distribution:?} has mean {}",
                scatter.mean
            );
        }
    }
}
