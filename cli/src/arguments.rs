//! Groups of options that several commands take.

use crate::failure::Failure;
use clap::{Args, ValueEnum};
use qalyx_engine::{AnalysisOptions, Model, Observer, Output, Overrides, RunOptions};
use std::path::PathBuf;

/// Without the commas or underscores that group thousands.
fn ungrouped(text: &str) -> String {
    let mut groups = text.split('.').next().unwrap_or_default().split([',', '_']);
    let is_grouped = groups.next().is_some_and(|first| !first.starts_with('0')) && groups.all(|group| group.len() == 3);
    let has_later_marks = text.split_once('.').is_some_and(|(_, decimals)| decimals.contains([',', '_']));
    if is_grouped && !has_later_marks { text.replace([',', '_'], "") } else { text.to_owned() }
}

/// A sum of money or a population, also as `20,000`. Much of Europe writes that `20.000`, which must not be 20.
fn amount(text: &str) -> Result<f64, String> {
    match text.trim().split_once('.') {
        Some((whole, part))
            if (1..=3).contains(&whole.len()) && whole != "0" && part.len() == 3 && part.ends_with('0') =>
        {
            Err(format!("the point may separate thousands or decimals; write {whole}{part} or {whole}.{}", &part[..2]))
        }
        _ => ungrouped(text.trim())
            .parse()
            .map_err(|_| "write a number with a decimal point, such as 20000 or 1500.5".into()),
    }
}

/// A whole number, also as `1e6`, `1_000_000` or `1,000,000`.
pub fn count(text: &str) -> Result<u64, String> {
    let digits = ungrouped(text);
    let scientific = || {
        digits
            .parse::<f64>()
            .ok()
            .filter(|number| digits.contains(['e', 'E']) && number.fract() == 0.0 && (0.0..1e18).contains(number))
    };
    digits
        .parse()
        .ok()
        .or_else(|| scientific().map(|number| number as u64))
        .ok_or("write a whole number, such as 10000 or 1e6".into())
}

fn assignment(text: &str) -> Result<(String, String), String> {
    text.split_once('=')
        .map(|(name, value)| (name.trim().to_owned(), value.trim().to_owned()))
        .ok_or("write NAME=VALUE".into())
}

fn range(text: &str) -> Result<[f64; 3], String> {
    let numbers: Vec<f64> = text.split([',', ':']).map(amount).collect::<Result<_, _>>()?;
    numbers.try_into().map_err(|_| "write FROM,TO,STEP, such as 0,100000,1000".into())
}

#[derive(Args)]
#[command(next_help_heading = "Model")]
pub struct ModelArguments {
    /// A model file, or a folder with a model.toml
    #[arg(help_heading = "Arguments")]
    model: PathBuf,
    /// Fix a parameter or a defined name; repeatable
    #[arg(long, value_name = "NAME=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// Another cycle length, such as "1 day"
    #[arg(long, value_name = "LENGTH")]
    pub cycle: Option<String>,
    /// Another horizon, such as "20 years"
    #[arg(long, value_name = "LENGTH")]
    horizon: Option<String>,
    /// Another counting: start, end, half-cycle, simpson or exact
    #[arg(long)]
    counting: Option<String>,
    /// Simulate this many individuals; 0 runs a cohort
    #[arg(long, value_name = "N", value_parser = count)]
    individuals: Option<u64>,
    /// Another seed
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// Take no shortcuts over cycles
    #[arg(long)]
    pub stepwise: bool,
}

impl ModelArguments {
    pub fn read(&self) -> Result<Model, qalyx_engine::Error> {
        let mut overrides = Overrides::default();
        (overrides.set, overrides.cycle, overrides.horizon, overrides.counting) =
            (self.set.clone(), self.cycle.clone(), self.horizon.clone(), self.counting.clone());
        (overrides.individuals, overrides.seed, overrides.stepwise) = (self.individuals, self.seed, self.stepwise);
        Model::load(&self.model, &overrides)
    }

    /// Reads the model, and gives its warnings to `observer`.
    pub fn load(&self, observer: &dyn Observer) -> Result<Model, Failure> {
        let model = self.read()?;
        model.warnings().iter().for_each(|warning| observer.warn(warning));
        Ok(model)
    }

    /// The options again, for another process.
    pub fn flags(&self) -> Vec<String> {
        let [individuals, seed] = [self.individuals, self.seed].map(|number| number.map(|number| number.to_string()));
        let named = [
            ("cycle", &self.cycle),
            ("horizon", &self.horizon),
            ("counting", &self.counting),
            ("individuals", &individuals),
            ("seed", &seed),
        ];
        let set = self.set.iter().map(|(name, value)| format!("--set={name}={value}"));
        set.chain(valued(named)).chain(switches([("stepwise", self.stepwise)])).collect()
    }
}

fn valued<'a>(options: impl IntoIterator<Item = (&'a str, &'a Option<String>)>) -> impl Iterator<Item = String> {
    options.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value.as_ref()?)))
}

fn switches<'a>(options: impl IntoIterator<Item = (&'a str, bool)>) -> impl Iterator<Item = String> {
    options.into_iter().filter(|&(_, is_on)| is_on).map(|(name, _)| format!("--{name}"))
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Invalid {
    Stop,
    Skip,
}

#[derive(Args)]
#[command(next_help_heading = "Draws")]
pub struct DrawArguments {
    /// Draws of the PSA; 0 runs the base case only
    #[arg(long, value_name = "N", value_parser = count)]
    pub draws: Option<u64>,
    /// What an invalid draw does: stop the run, or be dropped and listed
    #[arg(long, value_name = "WHAT", default_value = "stop")]
    invalid: Invalid,
}

impl DrawArguments {
    pub fn skips_invalid(&self) -> bool {
        self.invalid == Invalid::Skip
    }
}

#[derive(Args)]
#[command(next_help_heading = "Analysis")]
pub struct Threshold {
    /// The headline willingness to pay for a unit of effect
    #[arg(long, value_name = "AMOUNT", value_parser = amount, allow_negative_numbers = true)]
    wtp: Option<f64>,
}

impl Threshold {
    pub fn options(&self) -> AnalysisOptions {
        let mut options = AnalysisOptions::default();
        options.wtp = self.wtp;
        options
    }
}

#[derive(Args)]
#[command(next_help_heading = "Analysis")]
pub struct AnalysisArguments {
    #[command(flatten)]
    threshold: Threshold,
    /// The thresholds of the curves
    #[arg(long, value_name = "FROM,TO,STEP", value_parser = range)]
    wtp_range: Option<[f64; 3]>,
    /// The value of perfect information on these parameters together; repeatable
    #[arg(long, value_name = "A,B")]
    evppi: Vec<String>,
    /// People who face the decision each year, for the population's EVPI
    #[arg(long, value_name = "N", value_parser = amount)]
    population: Option<f64>,
    /// Years in which they do [default: 1]
    #[arg(long, value_name = "N")]
    population_years: Option<f64>,
    /// The yearly discount rate for later years' people [default: 0]
    #[arg(long, value_name = "RATE")]
    population_discount: Option<f64>,
}

impl AnalysisArguments {
    pub fn options(&self) -> AnalysisOptions {
        let mut options = self.threshold.options();
        (options.wtp_range, options.population) = (self.wtp_range, self.population);
        (options.population_years, options.population_discount) = (self.population_years, self.population_discount);
        options.evppi = self
            .evppi
            .iter()
            .map(|group| group.split(',').map(str::trim).filter(|name| !name.is_empty()).map(String::from).collect())
            .collect();
        options
    }

    fn flags(&self) -> Vec<String> {
        let [wtp, people, years, discount] =
            [self.threshold.wtp, self.population, self.population_years, self.population_discount]
                .map(|number| number.map(|number| number.to_string()));
        let range = self.wtp_range.map(|range| range.map(|number| number.to_string()).join(","));
        let named = [
            ("wtp", &wtp),
            ("wtp-range", &range),
            ("population", &people),
            ("population-years", &years),
            ("population-discount", &discount),
        ];
        valued(named).chain(self.evppi.iter().map(|group| format!("--evppi={group}"))).collect()
    }
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputArguments {
    /// The folder for the results [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace what Qalyx wrote there before; other files are left alone
    #[arg(long)]
    force: bool,
    /// Leave out report.html and the figures
    #[arg(long)]
    no_report: bool,
    /// Open the report in a browser
    #[arg(long, conflicts_with = "no_report")]
    pub open: bool,
    /// Also write the tables to results.xlsx
    #[arg(long)]
    xlsx: bool,
    /// Also write the tables as CSV
    #[arg(long)]
    csv: bool,
}

impl OutputArguments {
    pub fn options(&self) -> Output {
        let mut output = Output::default();
        (output.folder, output.force, output.no_report, output.xlsx, output.csv) =
            (self.out.clone(), self.force, self.no_report, self.xlsx, self.csv);
        output
    }

    /// The forms of the results, for another process.
    pub fn flags(&self) -> Vec<String> {
        switches([("no-report", self.no_report), ("xlsx", self.xlsx), ("csv", self.csv)]).collect()
    }
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Output")]
pub struct Display {
    /// Print one JSON object in place of the tables
    #[arg(long)]
    pub json: bool,
    /// Print only results, warnings and errors
    #[arg(long, short)]
    pub quiet: bool,
    /// Threads to use [default: the CPUs that this process or its Slurm job was given]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,
}

/// What `run` and `submit` share.
#[derive(Args)]
pub struct RunArguments {
    #[command(flatten)]
    pub model: ModelArguments,
    #[command(flatten)]
    draws: DrawArguments,
    #[command(flatten)]
    analysis: AnalysisArguments,
    #[command(flatten)]
    pub output: OutputArguments,
    /// Leave out trace.parquet
    #[arg(long, help_heading = "Output")]
    no_trace: bool,
    /// Write each individual's attributes and outcomes in the base case
    #[arg(long, help_heading = "Output")]
    save_individuals: bool,
    /// Write each individual's moves in the base case
    #[arg(long, help_heading = "Output")]
    save_events: bool,
    #[command(flatten)]
    pub display: Display,
}

impl RunArguments {
    pub fn options(&self) -> RunOptions {
        let mut options = RunOptions::default();
        (options.draws, options.skip_invalid, options.analysis, options.output) =
            (self.draws.draws, self.draws.skips_invalid(), self.analysis.options(), self.output.options());
        (options.no_trace, options.save_individuals, options.save_events) =
            (self.no_trace, self.save_individuals, self.save_events);
        options
    }

    /// The options that a shard needs.
    pub fn flags(&self) -> Vec<String> {
        let draws = self.draws.draws.map(|draws| draws.to_string());
        let threads = self.display.threads.map(|threads| threads.to_string());
        let named =
            [("draws", &draws), ("invalid", &self.draws.skips_invalid().then(|| "skip".into())), ("threads", &threads)];
        let kept = switches([
            ("no-trace", self.no_trace),
            ("save-individuals", self.save_individuals),
            ("save-events", self.save_events),
        ]);
        self.model.flags().into_iter().chain(valued(named)).chain(self.analysis.flags()).chain(kept).collect()
    }
}
