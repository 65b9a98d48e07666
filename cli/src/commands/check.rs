use crate::arguments::{Display, ModelArguments};
use crate::failure::Failure;
use crate::terminal::{Terminal, print, print_json};
use qalyx_engine::{Diagnostic, Error, Observer};

/// List every error and warning of a model, without running a PSA
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  qalyx check demo
  qalyx check demo --cycle \"1 week\" --json")]
pub struct Check {
    #[command(flatten)]
    model: ModelArguments,
    #[command(flatten)]
    display: Display,
}

impl Check {
    pub fn execute(self) -> Result<(), Failure> {
        let (terminal, result) = (Terminal::new(&self.display, false)?, self.model.read());
        let found = match &result {
            Ok(model) => model.warnings(),
            Err(Error::Input(diagnostics)) => diagnostics,
            Err(_) => &[],
        };
        let (errors, warnings): (Vec<&Diagnostic>, Vec<&Diagnostic>) =
            found.iter().partition(|diagnostic| diagnostic.is_error());
        let verdict = match warnings.len() {
            0 => "No errors and no warnings.".into(),
            1 => "No errors, 1 warning.".into(),
            count => format!("No errors, {count} warnings."),
        };
        if self.display.json {
            print_json(&serde_json::json!({ "valid": result.is_ok(), "errors": errors, "warnings": warnings }))?;
        }
        let model = result?;
        model.warnings().iter().for_each(|warning| terminal.warn(warning));
        if self.display.json { Ok(()) } else { print(format_args!("{model}\n{verdict}")) }
    }
}
