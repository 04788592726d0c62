//! What can go wrong with a sound device or a sound file.

use std::{io, path::PathBuf};

use thiserror::Error;

use crate::{
    files::CannotWrite,
    media::{CodecError, RateError},
    vocabulary::Port,
};

/// A device that cannot be used for now. It is tried again.
#[derive(Debug, Error)]
pub(crate) enum DeviceError {
    #[error("no sound device")]
    NoDefault,
    #[error("no {0} device is called `{1}`; `talkaround devices` lists them")]
    NoSuch(Port, String),
    #[error("the device has stopped responding")]
    Stalled,
    #[cfg(target_os = "linux")]
    #[error("the sound server has no such device now")]
    Gone,
    #[cfg(target_os = "linux")]
    #[error("the sound server has failed: {0}")]
    Server(String),
    #[error(transparent)]
    Host(#[from] cpal::Error),
    #[error(transparent)]
    Rate(#[from] RateError),
    #[error(transparent)]
    Thread(#[from] io::Error),
}

/// Octets that cannot be read as sound.
#[derive(Debug, Error)]
pub(crate) enum WavError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("not a WAV file, or a big-endian one; convert it to one of 16-bit PCM")]
    NotWav,
    #[error("its samples are of a kind that cannot be read (format {0:#06x}, {1} bits); convert it to 16-bit PCM")]
    Encoding(u16, usize),
    #[error("the WAV file is damaged: {0}")]
    Damaged(&'static str),
    #[error("it holds no sound")]
    Empty,
    #[error(transparent)]
    Rate(#[from] RateError),
}

/// Something that the user asked for, and that will not come right by itself.
#[derive(Debug, Error)]
pub(crate) enum AudioError {
    #[error("{}: {cause}", path.display())]
    Read { path: PathBuf, cause: WavError },
    #[error(transparent)]
    Create(#[from] CannotWrite),
    #[error("{}: {cause}", path.display())]
    Write { path: PathBuf, cause: hound::Error },
    #[error("{} is no longer being written: {cause}", path.display())]
    Stopped { path: PathBuf, cause: hound::Error },
    #[error(transparent)]
    Codec(#[from] CodecError),
    #[error(transparent)]
    Thread(#[from] io::Error),
}
