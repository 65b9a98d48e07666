//! Health-economic decision models: Markov cohorts, microsimulation and probabilistic sensitivity
//! analysis, on vector instructions and all cores. This is the engine of the `qalyx` command.
//!
//! ```
//! use qalyx_engine::{Model, Overrides, RunOptions};
//!
//! let folder = std::env::temp_dir().join(format!("qalyx-example-{}", std::process::id()));
//! std::fs::create_dir_all(&folder)?;
//! std::fs::write(folder.join("model.toml"), r#"
//!     states = ["Alive", "Dead"]
//!     parameters = { p_die = { base_case = 0.5, distribution = "beta(50, 50)" } }
//!     time = { cycle = "1 year", horizon = "2 years" }
//!     probabilities = { Alive = { Dead = "p_die" } }
//!     outcomes.life_years = { per_year = { Alive = 1 } }
//! "#)?;
//!
//! let model = Model::load(&folder, &Overrides::default())?;
//! let mut options = RunOptions::default();
//! options.draws = Some(500);
//! options.output.folder = Some(folder.join("run"));
//! let summary = qalyx_engine::run(&model, &options, &())?;
//!
//! assert_eq!(summary.base_case[0].outcomes["life_years"], 1.125);
//! assert_eq!(summary.psa.as_ref().map(|psa| psa.draws), Some(500));
//! println!("{summary}");
//! # std::fs::remove_dir_all(&folder)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Work is spread over the current rayon pool. The engine never prints: results implement
//! `Display` and `Serialize`, and progress and warnings go to an [`Observer`].

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod analysis;
mod batch;
mod cohort;
mod diagnostic;
mod formula;
mod graph;
mod individuals;
mod limits;
mod model;
mod plan;
mod report;
mod sample;
mod simd;
mod simulate;
mod spec;
mod special;
mod store;
mod study;
mod table;
mod tape;

pub use analysis::{AnalysisOptions, BaseCase, Psa, PsaStrategy, Status};
pub use batch::{RunOptions, Summary, merge, run};
pub use diagnostic::{Diagnostic, Error};
pub use model::Model;
pub use simulate::Observer;
pub use spec::Overrides;
pub use store::Output;
pub use study::{AnalyzeOptions, CyclesOptions, Findings, SensitivityOptions, analyze, cycles, sensitivity};

/// What only the `qalyx` command needs. It is no part of the API, and may change in any release.
#[doc(hidden)]
pub mod for_the_command {
    pub use crate::batch::prepare_shards;
    pub use crate::store::table_as_workbook;
    pub use crate::study::stored_summary;
}

/// Runs another crate's reader of files, which may panic on a damaged one, without a message.
fn without_panic<T>(read: impl FnOnce() -> T) -> Option<T> {
    use std::cell::Cell;
    thread_local!(static IS_GUARDED: Cell<bool> = const { Cell::new(false) });
    static HOOK: std::sync::Once = std::sync::Once::new();
    HOOK.call_once(|| {
        let usual = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                usual(panic);
            }
        }));
    });
    IS_GUARDED.set(true);
    let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
    IS_GUARDED.set(false);
    result.ok()
}
