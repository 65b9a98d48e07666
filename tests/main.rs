//! Tests of the `qalyx` program as users call it. One binary, since each would link polars again.

mod analysis;
mod batches;
mod cases;
mod command_line;
mod cycle_lengths;
mod docs;
mod errors;
mod files;
mod formulas;
mod hostile_input;
mod individuals;
mod properties;
mod random_models;
mod reference;
mod report;
mod sampling;
mod sensitivity;
#[cfg(unix)]
mod slurm;
mod support;
mod traps;
