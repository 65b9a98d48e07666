use crate::arguments::{AnalysisArguments, Display, OutputArguments};
use crate::failure::Failure;
use crate::terminal::Terminal;
use qalyx_engine::AnalyzeOptions;
use std::path::PathBuf;

/// Analyse stored draws again, ours or another tool's, without simulating
#[derive(clap::Args)]
#[command(
    alias = "analyse",
    after_help = "\
Examples:
  qalyx analyze results/demo-001 --wtp 50000 --evppi hr_B,c_B
  qalyx analyze psa.xlsx --cost total_cost --effect qalys --wtp 20000 --parameters inputs.csv"
)]
pub struct Analyze {
    /// A run's folder, or a table of draws: long (draw, strategy, outcomes) or wide (cost_A, qaly_A, …)
    run_or_table: PathBuf,
    /// The outcome or column that is the cost
    #[arg(long, value_name = "NAME")]
    cost: Option<String>,
    /// The outcome or column that is the effect
    #[arg(long, value_name = "NAME")]
    effect: Option<String>,
    /// Whether more of the effect is better or worse
    #[arg(long, value_name = "WHAT", value_parser = ["benefit", "harm"])]
    effect_is: Option<String>,
    /// For a run: analyse one subgroup
    #[arg(long, value_name = "NAME")]
    subgroup: Option<String>,
    /// For a table: the strategy to compare with [default: the first]
    #[arg(long, value_name = "NAME")]
    comparator: Option<String>,
    /// For a table: its parameters' draws, for the EVPPI
    #[arg(long, value_name = "FILE")]
    parameters: Option<PathBuf>,
    /// The symbol to show with amounts
    #[arg(long, value_name = "SYMBOL")]
    currency: Option<String>,
    #[command(flatten)]
    analysis: AnalysisArguments,
    #[command(flatten)]
    output: OutputArguments,
    #[command(flatten)]
    display: Display,
}

impl Analyze {
    pub fn execute(self) -> Result<(), Failure> {
        let (terminal, mut options) = (Terminal::new(&self.display, false)?, AnalyzeOptions::default());
        (options.cost, options.effect, options.effect_is_harm) =
            (self.cost, self.effect, self.effect_is.map(|what| what == "harm"));
        (options.subgroup, options.comparator, options.parameters, options.currency) =
            (self.subgroup, self.comparator, self.parameters, self.currency);
        (options.analysis, options.output) = (self.analysis.options(), self.output.options());
        let findings = terminal.conclude(qalyx_engine::analyze(&self.run_or_table, &options, &terminal))?;
        terminal.show(&findings, &findings.folder, self.output.open)
    }
}
