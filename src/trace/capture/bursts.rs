//! Gathers a capture's RTP packets into bursts of speech.

use std::{collections::HashMap, net::SocketAddr, sync::Arc, time::Duration};

use crate::{
    engine::Captured,
    media::{Coding, Recording},
    wire::{Body, Signal, Ssrc, UserId, floor::Kind, rtp::Rtp},
};

/// A source that has been silent this long has finished its burst.
const GAP: Duration = Duration::from_secs(1);
const MOST_OPEN: usize = 32;
const MOST_NAMES: usize = 16_384;

pub(crate) struct Burst {
    pub call: String,
    pub talker: Option<UserId>,
    pub ssrc: Ssrc,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub began: Duration,
    pub ended: Duration,
    pub packets: u64,
    /// Only if speech is being kept, and we have its codec.
    pub recording: Option<Recording>,
    /// The lowest and the highest extended sequence number.
    sequences: (i64, i64),
    superseded: bool,
}

impl Burst {
    pub fn lost(&self) -> u64 {
        (self.sequences.1.abs_diff(self.sequences.0) + 1).saturating_sub(self.packets)
    }
}

pub(super) struct Bursts {
    open: Vec<Burst>,
    names: HashMap<Ssrc, UserId>,
    keep_speech: bool,
}

impl Bursts {
    pub fn new(keep_speech: bool) -> Self {
        Self { open: Vec::new(), names: HashMap::new(), keep_speech }
    }

    pub fn learn_name(&mut self, body: &Body) {
        let named = match body {
            Body::Report(report) => report.user.as_ref().map(|user| (report.ssrc, user)),
            Body::Signal(signal) => match &**signal {
                Signal::Floor(message) if message.sender().is_some() || message.kind == Kind::Granted => {
                    message.user().map(|user| (message.subject_ssrc(), user))
                }
                _ => None,
            },
            Body::Speech(_) => None,
        };
        if self.names.len() >= MOST_NAMES {
            self.names.clear();
        }
        if let Some((ssrc, user)) = named {
            self.names.insert(ssrc, user.clone());
        }
    }

    pub fn push(&mut self, datagram: &Captured, call: &str, codings: &[Coding], rtp: &Arc<Rtp>) {
        let mut index =
            self.open.iter().position(|burst| burst.ssrc == rtp.ssrc && burst.to == datagram.to && !burst.superseded);
        if let Some(old) = index.take_if(|&mut index| {
            rtp.marker && rtp.extended_sequence(self.open[index].sequences.1) > self.open[index].sequences.1
        }) {
            self.open[old].superseded = true;
        }
        if index.is_none() && self.open.len() >= MOST_OPEN {
            self.open[0].superseded = true;
        }
        let burst = match index {
            Some(index) => &mut self.open[index],
            None => self.open.push_mut(Burst {
                call: call.into(),
                talker: None,
                ssrc: rtp.ssrc,
                from: datagram.from,
                to: datagram.to,
                began: datagram.utc,
                ended: datagram.utc,
                packets: 0,
                recording: None,
                sequences: (rtp.sequence.into(), rtp.sequence.into()),
                superseded: false,
            }),
        };
        let sequence = rtp.extended_sequence(burst.sequences.1);
        burst.sequences = (burst.sequences.0.min(sequence), burst.sequences.1.max(sequence));
        burst.ended = burst.ended.max(datagram.utc);
        burst.packets += 1;
        let coding = codings.iter().find(|coding| coding.format.payload_type == rtp.payload_type);
        if let Some(coding) = coding.filter(|_| self.keep_speech) {
            burst.recording.get_or_insert_with(|| Recording::new(coding.codec)).push(rtp);
        }
    }

    pub fn take_ended(&mut self, now: Duration) -> Vec<Burst> {
        let ended = self.open.extract_if(.., |burst| burst.superseded || now > burst.ended + GAP);
        ended.map(|burst| Burst { talker: self.names.get(&burst.ssrc).cloned(), ..burst }).collect()
    }
}
