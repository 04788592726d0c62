//! One key of a Linux input device: a foot switch, a headset's button, a mouse or a keyboard.

use std::{
    fs::File,
    io::{BufReader, ErrorKind, Read},
};

use anyhow::{Result, anyhow};
use evdev::{EventType, KeyCode, SynchronizationCode};

use super::Changes;
use crate::cli::options::UsageError;

/// A time, and then a type, a code and a value.
const EVENT: usize = size_of::<libc::input_event>();

/// `name` is `PATH:KEY`.
pub(super) fn open(name: &str) -> Result<Changes> {
    let key_of = |word: &str| word.to_uppercase().parse().or_else(|_| word.parse().map(KeyCode)).ok();
    let Some((path, Some(key))) = name.rsplit_once(':').map(|(path, word)| (path, key_of(word))) else {
        let cure = "put a colon and one key after the device, such as :KEY_F13 or :BTN_SIDE; evtest shows their names";
        return Err(UsageError(cure.into()).into());
    };
    let device = File::open(path).map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied => anyhow!("{error}; join the group `input`, or give that one device a udev rule"),
        ErrorKind::NotFound => anyhow!("{error}; plug it in, and look in /dev/input/by-id"),
        _ => error.into(),
    })?;
    // A plain file would be read as presses that nobody made.
    anyhow::ensure!(!device.metadata()?.is_file() && !device.metadata()?.is_dir(), "that is not an input device");
    Ok(Box::new(changes(BufReader::new(device), key)))
}

fn changes(mut device: impl Read, key: KeyCode) -> impl Iterator<Item = bool> {
    let events = std::iter::from_fn(move || {
        let mut event = [0; EVENT];
        device.read_exact(&mut event).ok().map(|()| event)
    });
    events.filter_map(move |[.., kind_0, kind_1, code_0, code_1, value_0, value_1, value_2, value_3]| {
        let kind = EventType(u16::from_ne_bytes([kind_0, kind_1]));
        let code = u16::from_ne_bytes([code_0, code_1]);
        match i32::from_ne_bytes([value_0, value_1, value_2, value_3]) {
            // The release may be among what was dropped.
            _ if kind == EventType::SYNCHRONIZATION && code == SynchronizationCode::SYN_DROPPED.0 => Some(false),
            // Any other value is a repeat.
            value @ (0 | 1) if kind == EventType::KEY && code == key.0 => Some(value == 1),
            _ => None,
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_one_keys_presses_and_releases_come_through() {
        let (f13, a) = (183, 30);
        let events: [(u16, u16, i32); 8] =
            [(1, f13, 2), (1, a, 1), (4, f13, 1), (1, f13, 1), (0, 0, 0), (1, f13, 2), (0, 3, 0), (1, f13, 0)];
        let octets = events.map(|(kind, code, value)| {
            [&[0; EVENT - 8][..], &kind.to_ne_bytes(), &code.to_ne_bytes(), &value.to_ne_bytes()].concat()
        });
        assert_eq!(Vec::from_iter(changes(&octets.concat()[..], KeyCode::KEY_F13)), [true, false, false]);
    }
}
