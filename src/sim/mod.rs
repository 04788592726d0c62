//! Many clients on a virtual clock and a seeded, lossy network, each the very radio that the
//! live client runs. It touches nothing but its own threads, and scenario files when asked to load them.
//!
//! ```
//! let scenario: talkaround::sim::Scenario = r#"
//!     title = "A call is joined"
//!     clients = ["alice", "bob"]
//!     steps = ["0s alice call", "1s expect bob call=S3"]
//! "#.parse()?;
//! let report = scenario.run();
//! assert!(report.passed(), "{report}");
//! # Ok::<(), talkaround::config::Error>(())
//! ```

pub(crate) mod exhaustive;
pub(crate) mod ladder;
mod laptop;
pub(crate) mod library;
mod links;
mod microphone;
pub(crate) mod oracle;
mod parallel;
pub(crate) mod random;
mod record;
pub(crate) mod scale;
mod scenario;
mod trial;
#[cfg(test)]
pub(crate) mod walk;
mod world;

pub use scenario::{Report, Scenario};

#[cfg(test)]
pub(crate) mod tests;
