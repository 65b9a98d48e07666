//! Results for people: text, figures and the page.

mod canvas;
mod decision_figures;
mod model_figures;
mod model_tables;
mod numbers;
mod page;
mod panel;
mod run_report;
pub mod sheets;
pub mod study_figures;
pub mod text;

pub use numbers::{Style, count, percent, plain, significant, whole};
pub use page::{Page, Section};
pub use run_report::{RunReport, psa_page};
pub use text::{TextTable, assumptions, run_tables, write_text};
