//! The mandatory information elements and their octets (TS 24.379 clause 15.2).

use serde::{Serialize, Serializer};

use crate::wire::{CallId, DecodeError, GroupId, UserId, UtcSeconds, reader::Reader};

/// An IE in the imperative part of a message: format V, or LV-E for text.
pub(super) trait Element: Sized {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError>;
    fn write(&self, out: &mut Vec<u8>);
}

macro_rules! coded {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident = $code:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* $variant = $code,)*
        }

        impl $name {
            pub(super) const VALUES: &[(u8, &str)] = &[$(($code, stringify!($variant))),*];
        }

        impl Element for $name {
            fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
                match reader.u8(name)? {
                    $($code => Ok(Self::$variant),)*
                    other => Err(DecodeError::Reserved(name, other)),
                }
            }

            fn write(&self, out: &mut Vec<u8>) {
                out.push(*self as u8);
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_u8(*self as u8)
            }
        }
    };
}

coded! {
    /// Clause 15.2.11.
    CallType {
        /// Basic group call.
        Basic = 1,
        /// Broadcast group call.
        Broadcast = 2,
        /// Emergency group call.
        Emergency = 3,
        /// Imminent peril group call.
        ImminentPeril = 4,
        /// Private call.
        Private = 5,
        /// Emergency private call.
        EmergencyPrivate = 6,
    }
}

coded! {
    /// Clause 15.2.7.
    CommencementMode {
        /// The callee's client answers by itself.
        Automatic = 0,
        /// The callee's client rings.
        Manual = 1,
    }
}

coded! {
    /// Clause 15.2.8.
    RejectReason {
        /// The user declined.
        Reject = 0,
        /// The offered media cannot be used.
        MediaFailure = 1,
        /// The callee is in another call.
        Busy = 2,
        /// End-to-end security could not be set up.
        SecurityContextFailure = 3,
        /// No answer, or a cause the callee hides.
        Failed = 4,
    }
}

impl Element for u16 {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        reader.u16(name)
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.to_be_bytes());
    }
}

impl Element for CallId {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        reader.u16(name).map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }
}

impl Element for UtcSeconds {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        reader.number(name, 5).map(Self::new)
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(&self.get().to_be_bytes()[3..]);
    }
}

macro_rules! text {
    ($($type:ty: $from_text:path),*) => {$(
        impl Element for $type {
            fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
                read_text(reader, name).map($from_text)
            }

            fn write(&self, out: &mut Vec<u8>) {
                let text = self.as_str();
                write_sized(&text.as_bytes()[..text.floor_char_boundary(u16::MAX.into())], out);
            }
        }
    )*};
}

text!(String: String::from, UserId: UserId::verbatim, GroupId: GroupId::verbatim);

fn read_text<'a>(reader: &mut Reader<'a>, name: &'static str) -> Result<&'a str, DecodeError> {
    match reader.sized(name, 2)? {
        [] => Err(DecodeError::Empty(name)),
        octets => str::from_utf8(octets).map_err(|_| DecodeError::NotText(name)),
    }
}

pub(super) fn write_sized(value: &[u8], out: &mut Vec<u8>) {
    (value.len() as u16).write(out);
    out.extend(value);
}
