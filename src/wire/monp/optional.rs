//! The non-imperative part of a message (TS 24.379 annex I).

use super::{
    elements::write_sized,
    extension::{self, Extension},
};
use crate::wire::{DecodeError, Location, Notes, Rule, reader::Reader};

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
    pub fn has_value(self) -> bool {
        matches!(self, Self::UserLocation)
    }

    pub fn iei(self, base: IeiBase) -> u8 {
        match (self, base) {
            (Self::ConfirmMode, IeiBase::Hex) => 0x80,
            (Self::ConfirmMode, IeiBase::Decimal) => 80,
            (Self::ProbeResponse, IeiBase::Hex) => 0x81,
            (Self::ProbeResponse, IeiBase::Decimal) => 81,
            (Self::UserLocation, IeiBase::Hex) => 0x78,
            (Self::UserLocation, IeiBase::Decimal) => 78,
        }
    }

    fn is_written_as(self, iei: u8) -> bool {
        iei == self.iei(IeiBase::Hex) || iei == self.iei(IeiBase::Decimal)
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
    pub fn read(reader: &mut Reader<'_>, known: &[Optional], notes: &mut Notes) -> Self {
        let mut part = Self::default();
        while let Some(iei) = reader.peek() {
            let outcome = match known.iter().find(|ie| ie.is_written_as(iei)) {
                Some(&ie) => {
                    if iei != ie.iei(IeiBase::Hex) {
                        notes.add(
                            Rule::MonpDecimalIei,
                            format_args!("non-standard IEI {iei:#04x} taken as {}", ie.name()),
                        );
                    }
                    if part.has(ie) {
                        notes.add(Rule::MonpRepeatedIe, format_args!("a second {} skipped", ie.name()));
                    }
                    part.read_known(reader, ie)
                }
                None if iei == extension::IEI => part.read_extension(reader, notes),
                None => {
                    notes.add(Rule::MonpUnknownIei, format_args!("unknown IEI {iei:#04x} skipped"));
                    skip_unknown(reader)
                }
            };
            if let Err(error) = outcome {
                notes.add(Rule::MonpDamagedIe, format_args!("optional part dropped: {error}"));
                break;
            }
        }
        part
    }

    fn has(&self, ie: Optional) -> bool {
        match ie {
            Optional::ConfirmMode => self.confirm_mode,
            Optional::ProbeResponse => self.probe_response,
            Optional::UserLocation => self.user_location.is_some(),
        }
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

    fn read_extension(&mut self, reader: &mut Reader<'_>, notes: &mut Notes) -> Result<(), DecodeError> {
        let iei = reader.u8(extension::NAME)?;
        match Extension::read(reader.sized(extension::NAME, 2)?) {
            Ok(Some(extension)) => {
                self.extension.get_or_insert(extension);
            }
            Ok(None) => notes.add(Rule::MonpUnknownIei, format_args!("unknown IEI {iei:#04x} skipped")),
            Err(error) => notes.add(Rule::MonpDamagedIe, format_args!("IEI {iei:#04x} skipped: {error}")),
        }
        Ok(())
    }

    pub fn write(&self, base: IeiBase, out: &mut Vec<u8>) {
        if self.confirm_mode {
            out.push(Optional::ConfirmMode.iei(base));
        }
        if self.probe_response {
            out.push(Optional::ProbeResponse.iei(base));
        }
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

/// An IEI says how its IE is framed, so that one that is unknown can be stepped over.
fn skip_unknown(reader: &mut Reader<'_>) -> Result<(), DecodeError> {
    let length_octets = match reader.u8("unknown")? {
        0x80.. => 0,
        0x78.. => 2,
        _ => 1,
    };
    reader.sized("unknown", length_octets).map(drop)
}
