use crate::arguments::{Display, OutputArguments};
use crate::failure::Failure;
use crate::terminal::Terminal;
use std::path::PathBuf;

/// Join the shards of a run, and analyse it
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  qalyx merge big                       shards that share a folder, finished in place
  qalyx merge part0 part1 --out whole   shards from several machines")]
pub struct Merge {
    /// The folders that hold the shards
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,
    #[command(flatten)]
    output: OutputArguments,
    #[command(flatten)]
    display: Display,
}

impl Merge {
    pub fn execute(self) -> Result<(), Failure> {
        let terminal = Terminal::new(&self.display, false)?;
        let summary = terminal.conclude(qalyx_engine::merge(&self.folders, &self.output.options(), &terminal))?;
        terminal.show(&summary, &summary.folder, self.output.open)
    }
}
