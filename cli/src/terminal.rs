//! Results to standard output; progress and warnings to standard error; and signals to stop.

use crate::arguments::Display;
use crate::failure::Failure;
use indicatif::{ProgressBar, ProgressState, ProgressStyle};
use qalyx_engine::{Diagnostic, Error, Observer};
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::{Duration, Instant};

/// Shorter work gets no progress bar.
const QUIET_START: Duration = Duration::from_millis(300);
/// After a signal, the engine has this long to save its work. Files appear whole either way.
const GRACE: Duration = Duration::from_millis(900);

pub fn uses_colour() -> bool {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    std::io::stderr().is_terminal() && !is_set("NO_COLOR") && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Writes a line to standard error, which may be closed.
pub fn tell(text: &str) {
    let _ = writeln!(std::io::stderr().lock(), "{text}");
}

/// Writes a line to standard output. A reader that has left, such as `head`, is no error.
pub fn print(text: impl std::fmt::Display) -> Result<(), Failure> {
    match std::io::stdout().lock().write_all(format!("{text}\n").as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Failure::writing(Path::new("standard output"))(error))
        }
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl serde::Serialize) -> Result<(), Failure> {
    print(serde_json::to_string_pretty(value).map_err(|error| Failure::writing(Path::new("JSON"))(error.into()))?)
}

pub struct Terminal {
    display: Display,
    began: Instant,
    /// With the unit that it counts.
    bar: Mutex<Option<(String, ProgressBar)>>,
    stop: Arc<AtomicBool>,
    folder: Arc<OnceLock<PathBuf>>,
    can_resume: bool,
}

fn resume_advice(folder: Option<&PathBuf>) -> String {
    match folder {
        Some(folder) => format!(
            "what is finished is kept; to go on, give the same command with `--resume --out {}` and without `--force`",
            crate::commands::quoted(&folder.to_string_lossy())
        ),
        None => "give the same command again".into(),
    }
}

impl Terminal {
    /// Starts the threads, and listens for Ctrl-C and SIGTERM. SIGHUP is left to `nohup`.
    pub fn new(display: &Display, can_resume: bool) -> Result<Self, Failure> {
        let given = ["SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"]
            .into_iter()
            .find_map(|name| std::env::var(name).ok()?.parse().ok());
        let threads = display.threads.or(given).map_or(0, usize::from);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(8 << 20).build_global();
        pool.map_err(|error| {
            Failure::Other(format!("cannot start the threads: {error}"), "ask for fewer with `--threads`".into())
        })?;
        let terminal = Self {
            display: display.clone(),
            began: Instant::now(),
            bar: Mutex::default(),
            stop: Arc::default(),
            folder: Arc::default(),
            can_resume,
        };
        for signal in [signal_hook::consts::SIGINT, signal_hook::consts::SIGTERM] {
            // Without the handler a signal simply ends the process, which loses no finished part.
            let _ = signal_hook::flag::register(signal, terminal.stop.clone());
        }
        // A limit on file sizes then gives an error, as a full disk does.
        #[cfg(unix)]
        let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
        let (stop, folder) = (terminal.stop.clone(), terminal.folder.clone());
        std::thread::spawn(move || {
            while !stop.load(Ordering::Relaxed) {
                std::thread::sleep(Duration::from_millis(50));
            }
            std::thread::sleep(GRACE);
            Failure::Other(Error::Interrupted.to_string(), resume_advice(folder.get().filter(|_| can_resume))).report();
            std::process::exit(1);
        });
        Ok(terminal)
    }

    fn bar(&self) -> std::sync::MutexGuard<'_, Option<(String, ProgressBar)>> {
        self.bar.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Clears the progress bar, and adds to an error how to go on.
    pub fn conclude<T>(&self, result: Result<T, Error>) -> Result<T, Failure> {
        self.bar().take().into_iter().for_each(|(_, bar)| bar.finish_and_clear());
        let advice = resume_advice(self.folder.get().filter(|_| self.can_resume));
        result.map_err(|error| match error {
            Error::Interrupted => Failure::Other(error.to_string(), advice),
            Error::Io { .. } => {
                Failure::Other(error.to_string(), format!("check the folder's permissions and free space; {advice}"))
            }
            other => other.into(),
        })
    }

    /// Prints a result as text or JSON, and says where its files are.
    pub fn show(
        &self,
        result: &(impl std::fmt::Display + serde::Serialize),
        folder: &Path,
        open: bool,
    ) -> Result<(), Failure> {
        if self.display.json { print_json(result) } else { print(result) }?;
        let report = Some(folder.join("report.html")).filter(|report| report.is_file());
        self.say(&format!(
            "\nResults are in {}{}",
            folder.display(),
            if report.is_some() { "; start with report.html" } else { "" }
        ));
        if let Some(report) = report.filter(|_| open) {
            self.open(&std::path::absolute(&report).unwrap_or(report));
        }
        Ok(())
    }

    /// A remark that `--quiet` leaves out.
    pub fn say(&self, text: &str) {
        if !self.display.quiet {
            tell(text);
        }
    }

    fn open(&self, page: &Path) {
        use std::process::{Command, Stdio};
        let usual = if cfg!(windows) {
            "explorer"
        } else if cfg!(target_os = "macos") {
            "open"
        } else {
            "xdg-open"
        };
        let program = std::env::var_os("BROWSER").filter(|program| !program.is_empty()).unwrap_or(usual.into());
        if let Err(error) =
            Command::new(&program).arg(page).stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()
        {
            tell(&format!(
                "warning: cannot start {} ({error}); open {} in a browser",
                program.display(),
                page.display()
            ));
        }
    }
}

impl Observer for Terminal {
    fn progress(&self, unit: &str, done: u64, total: u64) {
        if self.display.quiet || self.began.elapsed() < QUIET_START || !std::io::stderr().is_terminal() {
            return;
        }
        let mut current = self.bar();
        if let Some((_, old)) = current.take_if(|(own, bar)| own != unit || bar.length() != Some(total)) {
            old.finish_and_clear();
        }
        let (_, bar) = current.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("[{bar:30}] {human_pos}/{human_len} {msg}, {rate}/s, {eta} left")
                .unwrap_or(ProgressStyle::default_bar());
            let rate = |state: &ProgressState, text: &mut dyn std::fmt::Write| {
                write!(text, "{:.*}", usize::from(state.per_sec() < 10.0), state.per_sec()).unwrap_or_default()
            };
            let bar = ProgressBar::new(total)
                .with_style(style.progress_chars("=> ").with_key("rate", rate))
                .with_message(unit.to_owned())
                .with_position(done);
            bar.reset_eta();
            (unit.to_owned(), bar)
        });
        bar.set_position(done);
    }

    fn warn(&self, warning: &Diagnostic) {
        let say = || tell(&format!("{}\n", warning.render(uses_colour())));
        self.bar().as_ref().map_or_else(say, |(_, bar)| bar.suspend(say));
    }

    fn writing_to(&self, folder: &Path) {
        self.folder.get_or_init(|| folder.to_owned());
    }

    fn should_stop(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
