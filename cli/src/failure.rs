//! Why a command failed, and its exit status.

use crate::terminal::{tell, uses_colour};
use qalyx_engine::Error;
use std::process::ExitCode;

pub enum Failure {
    Engine(Error),
    /// The call is wrong: the cause, and what to do.
    Usage(String, String),
    /// Anything else: the cause, and what to do.
    Other(String, String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Engine(error)
    }
}

impl Failure {
    pub fn usage(cause: impl Into<String>, help: impl Into<String>) -> Self {
        Self::Usage(cause.into(), help.into())
    }

    pub fn writing(path: &std::path::Path) -> impl FnOnce(std::io::Error) -> Self {
        move |error| {
            Self::Other(
                format!("cannot write {}: {error}", path.display()),
                "check the folder's permissions and free space".into(),
            )
        }
    }

    pub fn report(self) -> ExitCode {
        let status = if matches!(self, Self::Usage(..) | Self::Engine(Error::Input(_))) { 2 } else { 1 };
        match self {
            Self::Engine(Error::Input(diagnostics)) => {
                diagnostics.iter().for_each(|diagnostic| tell(&format!("{}\n", diagnostic.render(uses_colour()))));
            }
            Self::Engine(error) => tell(&format!("error: {error}")),
            Self::Usage(cause, help) | Self::Other(cause, help) => tell(&format!("error: {cause}\n  = help: {help}")),
        }
        ExitCode::from(status)
    }
}
