//! AMR-WB (TS 26.179 and RFC 4867), which every standard radio has: what its SDP says, and what
//! its payloads hold.

mod payload;
mod speech;
#[cfg(test)]
mod tests;

use std::{sync::Arc, time::Duration};

use payload::{COMFORT_NOISE, Frame, HIGHEST_MODE, NO_DATA, NO_REQUEST, Payload, PayloadError};

use super::{Codec, CodecError, Contents, Decoder, Encoder, Family, ModeRequest};
use crate::{
    config::{self, AmrPacking, CodecName},
    media::{MS, samples_in},
    wire::{Oddity, Rule, sdp::Format},
};

pub(super) const FAMILY: Family = Family { setting: CodecName::AmrWb, name: NAME, is_universal: true, offer, set_up };

const NAME: &str = "AMR-WB";
const PAYLOAD_TYPE: u8 = 97;
const CLOCK_RATE: u32 = 16_000;
const FRAME: usize = 20 * MS;

/// What MCPTT clients say that they take. We take longer ones too.
const LONGEST_PACKET: Duration = Duration::from_millis(240);

fn offer(settings: &config::Audio) -> Format {
    AmrWb { packing: settings.amr_packing, mode_set: None, longest_packet: None }.answer(PAYLOAD_TYPE)
}

fn set_up(format: &Format) -> Option<Arc<dyn Codec>> {
    let is_on = |name| format.parameter(name).is_some_and(|value| value != "0");
    let has_another_layout = is_on("crc")
        || is_on("robust-sorting")
        || format.parameter("interleaving").is_some()
        || format.channels.is_some_and(|channels| channels != 1);
    if !format.encoding.eq_ignore_ascii_case(NAME) || has_another_layout {
        return None;
    }
    Some(Arc::new(AmrWb {
        packing: packing_of(format),
        mode_set: format.parameter("mode-set").map(modes_in).filter(|modes| !modes.is_empty()),
        longest_packet: format.longest_packet,
    }))
}

fn packing_of(format: &Format) -> AmrPacking {
    match format.parameter("octet-align") {
        None | Some("0") => AmrPacking::Efficient,
        Some(_) => AmrPacking::OctetAligned,
    }
}

fn modes_in(list: &str) -> Vec<u8> {
    let modes = list.split(',').filter_map(|mode| mode.trim().parse::<u8>().ok());
    modes.filter(|&mode| mode <= HIGHEST_MODE).take(usize::from(HIGHEST_MODE) + 1).collect()
}

#[derive(Debug, Clone)]
struct AmrWb {
    packing: AmrPacking,
    /// As the SDP lists them. `None` allows all.
    mode_set: Option<Vec<u8>>,
    longest_packet: Option<Duration>,
}

impl AmrWb {
    fn allows(&self, mode: u8) -> bool {
        mode <= HIGHEST_MODE && self.mode_set.as_ref().is_none_or(|modes| modes.contains(&mode))
    }

    /// The highest allowed mode up to `wanted`, or else the lowest.
    fn mode_within(&self, wanted: u8) -> u8 {
        let nearest = (0..=wanted).rev().chain(wanted..=HIGHEST_MODE).find(|&mode| self.allows(mode));
        nearest.unwrap_or(0)
    }

    /// Ignoring what the SDP says of the packing is the commonest mistake, and the length gives it away.
    fn unpack(&self, octets: &[u8]) -> Result<(Payload, AmrPacking), PayloadError> {
        let other = match self.packing {
            AmrPacking::Efficient => AmrPacking::OctetAligned,
            AmrPacking::OctetAligned => AmrPacking::Efficient,
        };
        let unpack_as = |packing| Payload::unpack(packing, octets).map(|payload| (payload, packing));
        unpack_as(self.packing).or_else(|error| unpack_as(other).map_err(|_| error))
    }

    fn oddity_of(&self, payload: &Payload, packing: AmrPacking) -> Option<Oddity> {
        if packing != self.packing {
            let example = format_args!("the SDP says {}, and the payload is {packing}", self.packing);
            return Some(Rule::AmrPacking.broken_by(example));
        }
        let mut modes = payload.frames.iter().map(|frame| frame.kind).filter(|&kind| kind <= HIGHEST_MODE);
        modes.find(|&mode| !self.allows(mode)).map(|mode| Rule::AmrMode.broken_by(format_args!("mode {mode}")))
    }
}

impl Codec for AmrWb {
    fn clock_rate(&self) -> u32 {
        CLOCK_RATE
    }

    /// The packing and any mode-set are repeated unchanged (RFC 4867 clause 8.3.1).
    fn answer(&self, payload_type: u8) -> Format {
        let mut parameters = Vec::new();
        if self.packing == AmrPacking::OctetAligned {
            parameters.push("octet-align=1".into());
        }
        if let Some(modes) = &self.mode_set {
            parameters.push(format!("mode-set={}", modes.iter().map(u8::to_string).collect::<Vec<_>>().join(",")));
        }
        parameters.push("mode-change-capability=2;max-red=0".into());
        Format {
            payload_type,
            encoding: NAME.into(),
            clock_rate: CLOCK_RATE,
            channels: Some(1),
            parameters: parameters.join(";"),
            longest_packet: Some(LONGEST_PACKET),
        }
    }

    fn repeatable_frame(&self) -> Option<usize> {
        Some(FRAME)
    }

    /// A frame may be sent again in another mode, but in the same mode it has the same bits.
    fn agree(&self, earlier: &[u8], step: i64, later: &[u8]) -> bool {
        let (Ok((earlier, _)), Ok((later, _))) = (self.unpack(earlier), self.unpack(later)) else { return false };
        let frames = step / FRAME as i64;
        let earlier = earlier.frames.iter().skip(frames.max(0) as usize);
        let later = later.frames.iter().skip((-frames).max(0) as usize);
        earlier.zip(later).all(|(earlier, later)| earlier.kind != later.kind || earlier.bits == later.bits)
    }

    fn inspect(&self, octets: &[u8]) -> Result<Contents, Oddity> {
        let (payload, packing) = self.unpack(octets).map_err(|error| {
            let length = octets.len();
            Rule::PayloadMalformed.broken_by(format_args!("{length} octets are not {} {NAME}: {error}", self.packing))
        })?;
        let request = match payload.request {
            NO_REQUEST => Some(ModeRequest::Any),
            mode => self.allows(mode).then_some(ModeRequest::AtMost(mode)),
        };
        let is_silence = |frame: &Frame| matches!(frame.kind, COMFORT_NOISE | NO_DATA);
        Ok(Contents {
            samples: payload.frames.len() * FRAME,
            has_redundancy: false,
            is_silence: payload.frames.iter().all(is_silence),
            ends_in_silence: payload.frames.last().is_some_and(is_silence),
            request,
            oddity: self.oddity_of(&payload, packing),
        })
    }

    fn repack(&self, octets: &[u8], format: &Format) -> Option<Vec<u8>> {
        let wanted = Some(packing_of(format)).filter(|&wanted| wanted != self.packing)?;
        Some(self.unpack(octets).ok()?.0.pack(wanted))
    }

    fn encoder(&self, settings: &config::Audio) -> Result<Box<dyn Encoder>, CodecError> {
        let longest = samples_in(settings.frame.min(self.longest_packet.unwrap_or(Duration::MAX)));
        Ok(Box::new(speech::Encoding::new(self.clone(), settings.amr_mode, (longest / FRAME).max(1))?))
    }

    fn decoder(&self) -> Result<Box<dyn Decoder>, CodecError> {
        Ok(Box::new(speech::Decoding::new(self.clone())?))
    }

    fn filler(&self, samples: usize) -> Vec<u8> {
        let frames = vec![Frame::blank(self.mode_within(0)); samples.div_ceil(FRAME)];
        Payload { request: NO_REQUEST, frames }.pack(self.packing)
    }
}
