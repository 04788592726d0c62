//! Many clients on a virtual clock and a seeded, lossy network, running the production protocol.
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
pub(crate) mod library;
mod links;
pub(crate) mod oracle;
mod parallel;
pub(crate) mod random;
pub(crate) mod scale;
mod scenario;
mod trial;
mod world;

pub use scenario::{Report, Scenario};

#[cfg(test)]
mod tests;
