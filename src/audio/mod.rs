//! Sound devices and files, and the thread that moves speech between them and the engine.
//!
//! A device's callback only copies samples through a ring and wakes the worker. The worker does
//! the encoding, decoding and mixing. Opening and closing a device, and writing a file, can all
//! block, so each has a thread of its own. Only [`Order`] and [`Report`] are for the core's use.

mod callback;
pub(crate) mod devices;
mod error;
mod handle;
mod microphone;
mod orders;
#[cfg(target_os = "linux")]
mod pulse;
mod rest;
mod riff;
mod speaker;
mod stream;
mod supervisor;
pub(crate) mod wav;
mod worker;

use std::path::Path;

pub(crate) use error::AudioError;
pub(crate) use handle::{Audio, News, PortStatus, Status};
pub(crate) use orders::{Order, Report, Take};

/// What `--input` or `--output` names.
enum Endpoint<'a> {
    None,
    File(&'a Path),
    Device(&'a str),
}

impl<'a> Endpoint<'a> {
    fn named(name: &'a str) -> Self {
        let path = Path::new(name);
        if name.eq_ignore_ascii_case("none") {
            Self::None
        } else if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("wav")) {
            Self::File(path)
        } else {
            Self::Device(name)
        }
    }
}
