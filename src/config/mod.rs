//! Typed, validated settings. It touches nothing but a file that it is asked to load.
//!
//! ```
//! use talkaround::config::Settings;
//!
//! let mut settings = Settings::default();
//! settings.set("timers.TFG1", "500ms")?;
//! assert!(settings.set("timers.TFG1", "soon").is_err());
//! # Ok::<(), talkaround::config::Error>(())
//! ```

mod departures;
pub(crate) mod document;
mod error;
mod group;
mod invalid;
mod keys;
pub(crate) mod lab;
mod render;
mod sections;
mod server;
mod settings;
pub(crate) mod value;

pub(crate) use departures::Departure;
pub use error::Error;
pub(crate) use group::Group;
pub(crate) use invalid::Invalid;
pub(crate) use keys::Keys;
pub(crate) use render::{sample, to_toml};
pub(crate) use sections::{
    AmrPacking, Audio, CodecName, Direction, Fallback, Impair, MicrophoneOpen, Remind, Section, SessionKind, StartMode,
    Step2d,
};
pub(crate) use server::{Secret, ServerAddress};
pub use settings::Settings;

#[cfg(test)]
mod tests;
