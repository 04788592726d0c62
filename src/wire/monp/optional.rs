//! The non-imperative part of a message (TS 24.379 annex I).

use super::{
    elements::write_sized,
    extension::{self, Extension},
};
use crate::wire::{DecodeError, Location, reader::Reader};

/// The standard prints IEIs with no base, and some implementations read them as decimal.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum IeiBase {
    #[default]
    Hex,
    Decimal,
}

#[derive(Clone, Copy)]
pub(super) enum Optional {
    ConfirmMode,
    ProbeResponse,
    UserLocation,
}

impl Optional {
    fn iei(self, base: IeiBase) -> u8 {
        match (self, base) {
            (Self::ConfirmMode, IeiBase::Hex) => 0x80,
            (Self::ConfirmMode, IeiBase::Decimal) => 80,
            (Self::ProbeResponse, IeiBase::Hex) => 0x81,
            (Self::ProbeResponse, IeiBase::Decimal) => 81,
            (Self::UserLocation, IeiBase::Hex) => 0x78,
            (Self::UserLocation, IeiBase::Decimal) => 78,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::ConfirmMode => "confirm_mode",
            Self::ProbeResponse => "probe_response",
            Self::UserLocation => "user_location_hex",
        }
    }
}

#[derive(Default)]
pub(super) struct OptionalPart {
    pub confirm_mode: bool,
    pub probe_response: bool,
    pub user_location: Option<Location>,
    pub extension: Option<Extension>,
}

impl OptionalPart {
    /// Never fails: whatever is wrong here, the imperative part still counts.
    pub fn read(reader: &mut Reader<'_>, known: &[Optional], notes: &mut Vec<String>) -> Self {
        let mut part = Self::default();
        while let Some(iei) = reader.peek() {
            let known = known.iter().find(|ie| [ie.iei(IeiBase::Hex), ie.iei(IeiBase::Decimal)].contains(&iei));
            let (result, note) = match known {
                Some(&ie) => (
                    part.read_known(reader, ie),
                    (iei != ie.iei(IeiBase::Hex))
                        .then(|| format!("non-standard IEI {iei:#04x} taken as {}", ie.name())),
                ),
                None if iei == extension::IEI => match part.read_extension(reader) {
                    Ok(note) => (Ok(()), note),
                    Err(error) => (Err(error), None),
                },
                None => (skip_unknown(reader), Some(format!("unknown IEI {iei:#04x} skipped"))),
            };
            notes.extend(note.filter(|note| !notes.contains(note)));
            if let Err(error) = result {
                notes.push(format!("optional part dropped: {error}"));
                break;
            }
        }
        part
    }

    fn read_known(&mut self, reader: &mut Reader<'_>, ie: Optional) -> Result<(), DecodeError> {
        reader.u8(ie.name())?;
        match ie {
            Optional::ConfirmMode => self.confirm_mode = true,
            Optional::ProbeResponse => self.probe_response = true,
            Optional::UserLocation => {
                let value = reader.sized(ie.name(), 2)?;
                self.user_location.get_or_insert_with(|| Location(value.to_vec()));
            }
        }
        Ok(())
    }

    /// Returns why it was skipped, if it was.
    fn read_extension(&mut self, reader: &mut Reader<'_>) -> Result<Option<String>, DecodeError> {
        let iei = reader.u8(extension::NAME)?;
        Ok(match Extension::read(reader.sized(extension::NAME, 2)?) {
            Ok(Some(extension)) => {
                self.extension.get_or_insert(extension);
                None
            }
            Ok(None) => Some(format!("unknown IEI {iei:#04x} skipped")),
            Err(error) => Some(format!("IEI {iei:#04x} skipped: {error}")),
        })
    }

    pub fn write(&self, base: IeiBase, out: &mut Vec<u8>) {
        out.extend(self.confirm_mode.then(|| Optional::ConfirmMode.iei(base)));
        out.extend(self.probe_response.then(|| Optional::ProbeResponse.iei(base)));
        if let Some(location) = &self.user_location {
            out.push(Optional::UserLocation.iei(base));
            write_sized(location.as_bytes(), out);
        }
        if let Some(extension) = &self.extension {
            out.push(extension::IEI);
            write_sized(&extension.value(), out);
        }
    }
}

fn skip_unknown(reader: &mut Reader<'_>) -> Result<(), DecodeError> {
    let length_octets = match reader.u8("unknown")? {
        0x80.. => 0,
        0x78.. => 2,
        _ => 1,
    };
    reader.sized("unknown", length_octets).map(drop)
}
