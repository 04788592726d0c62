//! The value of our IE, to and from octets.

use std::time::Duration;

use super::{AlertId, AlertStatus, Dating, Extension, NAME, PrivateRaise, Raise, RaiseId, RaiseList, Stamp, wire_age};
use crate::wire::{DecodeError, monp::elements::Element, reader::Reader};

const TAG_AND_VERSION: &[u8] = b"TA\x01";

impl Extension {
    /// `None` if the value is another vendor's, or of a version or kind that came after this release.
    pub(in crate::wire::monp) fn read(value: &[u8]) -> Result<Option<Self>, DecodeError> {
        let Some(rest) = value.strip_prefix(TAG_AND_VERSION) else { return Ok(None) };
        let reader = &mut Reader::new(rest);
        Ok(Some(match reader.u8(NAME)? {
            1 => {
                let covers = RaiseId(read(reader)?)..=RaiseId(read(reader)?);
                let mut raises = Vec::new();
                while reader.peek().is_some() {
                    raises.push(read(reader)?);
                }
                Self::Raises(RaiseList { raises, covers })
            }
            2 => Self::Alert(AlertStatus {
                alert: AlertId(read(reader)?),
                age: read(reader)?,
                responders: read(reader)?,
                reached: read(reader)?,
                location_age_ms: reader.peek().map(|_| read(reader)).transpose()?,
            }),
            3 => Self::Responding { responding_to: read::<Option<u32>>(reader)?.map(AlertId) },
            4 => Self::Private { sender: read(reader)?, receiver: read(reader)? },
            5 => Self::RollCall,
            _ => return Ok(None),
        }))
    }

    pub(in crate::wire::monp) fn value(&self) -> Vec<u8> {
        let mut value = TAG_AND_VERSION.to_vec();
        let out = &mut value;
        match self {
            Self::Raises(list) => {
                out.push(1);
                list.covers.start().0.write(out);
                list.covers.end().0.write(out);
                for raise in &list.raises {
                    raise.write(out);
                }
            }
            Self::Alert(status) => {
                out.push(2);
                status.alert.0.write(out);
                status.age.write(out);
                status.responders.write(out);
                status.reached.write(out);
                if let Some(age) = status.location_age_ms {
                    age.write(out);
                }
            }
            Self::Responding { responding_to } => {
                out.push(3);
                responding_to.map(|alert| alert.0).write(out);
            }
            Self::Private { sender, receiver } => {
                out.push(4);
                sender.write(out);
                receiver.write(out);
            }
            Self::RollCall => out.push(5),
        }
        value
    }
}

fn read<T: Element>(reader: &mut Reader<'_>) -> Result<T, DecodeError> {
    T::read(reader, NAME)
}

/// Implements [`Element`] for a struct, as its fields in the order given.
macro_rules! in_order {
    ($($type:ident { $($field:ident),* })*) => {$(
        impl Element for $type {
            fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
                Ok(Self { $($field: Element::read(reader, name)?),* })
            }

            fn write(&self, out: &mut Vec<u8>) {
                $(self.$field.write(out);)*
            }
        }
    )*};
}

in_order! {
    Raise { id, call_type, dating, age, first_press, last_press, user, ended }
    Stamp { time, user }
    PrivateRaise { presses, live }
}

impl Element for RaiseId {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        u32::read(reader, name).map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }
}

impl Element for Dating {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        let code = reader.u8(name)?;
        let known = [Self::Inferred, Self::Witnessed, Self::Timed].into_iter().find(|dating| *dating as u8 == code);
        known.ok_or(DecodeError::Reserved(name, code))
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push(*self as u8);
    }
}

/// Whole milliseconds, rounded down so that passing an age on never adds to it.
impl Element for Duration {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        reader.number(name, 4).map(Self::from_millis)
    }

    fn write(&self, out: &mut Vec<u8>) {
        wire_age(*self).write(out);
    }
}

impl Element for u32 {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        reader.number(name, 4).map(|number| number as u32)
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.to_be_bytes());
    }
}

impl Element for bool {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        reader.u8(name).map(|octet| octet != 0)
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }
}

/// A flag, and the value if it is set.
impl<T: Element> Element for Option<T> {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        bool::read(reader, name)?.then(|| T::read(reader, name)).transpose()
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.is_some().write(out);
        if let Some(value) = self {
            value.write(out);
        }
    }
}

/// A count in two octets, and that many values.
impl<T: Element> Element for Vec<T> {
    fn read(reader: &mut Reader<'_>, name: &'static str) -> Result<Self, DecodeError> {
        (0..reader.u16(name)?).map(|_| T::read(reader, name)).collect()
    }

    fn write(&self, out: &mut Vec<u8>) {
        (self.len() as u16).write(out);
        for value in self {
            value.write(out);
        }
    }
}
