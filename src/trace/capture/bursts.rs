//! Gathers a capture's RTP packets into bursts of speech. As on a live floor, a burst ends with its
//! talker's Floor Release, when the floor is taken again, or after T203 without a packet.

use std::{
    collections::HashMap,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use super::Endpoint;
use crate::{
    engine::Captured,
    media::{Count, Ending, Payload, Recording, STRAGGLE, Track, samples_in},
    wire::{
        GroupId, Ssrc, UserId,
        floor::{Kind, Message},
        rtp::Rtp,
        srtp,
    },
};

/// The default of T203.
const LONGEST_PAUSE: Duration = Duration::from_secs(4);

/// A talker's first speech can overtake the message that announces it by this much.
const OVERTAKING: Duration = Duration::from_millis(200);

const MOST_OPEN: usize = 32;
const MOST_NAMES: usize = 16_384;

pub(crate) struct Burst {
    pub call: String,
    pub group: Option<GroupId>,
    pub talker: Option<UserId>,
    pub ssrc: Ssrc,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub began: Duration,
    /// When its last packet came.
    pub ended: Duration,
    pub duration: Duration,
    /// The numbers of its first and last packets.
    pub sequences: (u16, u16),
    pub is_beacon: bool,
    pub count: Count,
    /// `None` if we lack it.
    pub codec: Option<&'static str>,
    /// Only if speech is being kept, and we have its codec.
    pub recording: Option<Recording>,
}

impl Burst {
    pub fn figures(&self) -> String {
        let codec = self.codec.unwrap_or("cannot be played");
        let Count { received, repaired, .. } = self.count;
        let repairs = if repaired > 0 { format!(" ({repaired} repaired)") } else { String::new() };
        format!(
            "{:.2} s, {received} packets, {} lost{repairs}, {codec}",
            self.duration.as_secs_f64(),
            self.count.lost()
        )
    }
}

struct Open {
    call: String,
    group: Option<GroupId>,
    sequences: (u16, u16),
    is_beacon: bool,
    from: SocketAddr,
    to: SocketAddr,
    began: Duration,
    last_heard: Duration,
    codec: Option<&'static str>,
    /// The floor source that it is taken to be, where nothing has named its own.
    stands_for: Option<Ssrc>,
    track: Track,
}

impl Open {
    fn is_by(&self, ssrc: Ssrc) -> bool {
        self.track.ssrc == ssrc || self.stands_for == Some(ssrc)
    }

    fn is_over(&self, now: Duration) -> bool {
        now.saturating_sub(self.last_heard) > LONGEST_PAUSE
            || self.track.ended().is_some_and(|ended| in_samples(now) - ended >= STRAGGLE)
    }
}

fn in_samples(utc: Duration) -> i64 {
    samples_in(utc) as i64
}

pub(super) struct Bursts {
    open: Vec<Open>,
    names: HashMap<Ssrc, UserId>,
    /// The source under which each address last asked for the floor, or took it.
    claimants: HashMap<IpAddr, Ssrc>,
    /// Those that have the floor somewhere.
    holders: Vec<Ssrc>,
    keep_speech: bool,
}

impl Bursts {
    pub fn new(keep_speech: bool) -> Self {
        Self { open: Vec::new(), names: HashMap::new(), claimants: HashMap::new(), holders: Vec::new(), keep_speech }
    }

    pub fn name(&mut self, ssrc: Ssrc, user: &UserId) {
        if self.names.len().max(self.claimants.len()) >= MOST_NAMES {
            self.names.clear();
            self.claimants.clear();
        }
        self.names.insert(ssrc, user.clone());
    }

    /// `call` is the one whose floor it is, if an SDP has said.
    pub fn follow_floor(&mut self, datagram: &Captured, call: Option<&str>, message: &Message) {
        let subject = message.subject_ssrc();
        let is_grant = message.kind == Kind::Granted;
        if let Some(user) = message.user().filter(|_| is_grant || message.sender().is_some()) {
            self.name(subject, user);
            if subject == message.ssrc {
                self.claimants.insert(datagram.from.ip(), subject);
            }
        }
        for burst in self.open.iter_mut().filter(|burst| call.is_none_or(|call| burst.call == call)) {
            let has_paused = datagram.utc > burst.last_heard + OVERTAKING;
            let ending = match message.kind {
                Kind::Release if burst.is_by(message.ssrc) => Ending::MayStraggle,
                Kind::Granted if subject != message.ssrc && burst.is_by(message.ssrc) => Ending::MayStraggle,
                Kind::Granted | Kind::Taken if burst.is_by(subject) && has_paused => Ending::Superseded,
                _ => continue,
            };
            burst.track.end(in_samples(datagram.utc), ending);
        }
        match message.kind {
            Kind::Granted | Kind::Taken => self.holders.push(subject),
            Kind::Release => self.holders.retain(|&holder| holder != message.ssrc),
            _ => {}
        }
        self.holders.drain(..self.holders.len().saturating_sub(MOST_OPEN));
    }

    /// A server ends a burst by saying that the floor is idle, or another's.
    pub fn follow_server_floor(&mut self, datagram: &Captured, call: Option<&str>, message: &Message) {
        let talker = message.speech_ssrc();
        if let Some((ssrc, user)) = talker.zip(message.granted_party()) {
            self.name(ssrc, user);
        }
        for burst in self.open.iter_mut().filter(|burst| call == Some(&burst.call)) {
            let has_paused = datagram.utc > burst.last_heard + OVERTAKING;
            let ending = match (message.kind, talker.map(|ssrc| burst.is_by(ssrc))) {
                (Kind::Idle, _) | (Kind::Taken, Some(false)) => Ending::MayStraggle,
                (Kind::Taken | Kind::Granted, Some(true)) if has_paused => Ending::Superseded,
                _ => continue,
            };
            burst.track.end(in_samples(datagram.utc), ending);
        }
    }

    pub fn push(
        &mut self,
        datagram: &Captured,
        Endpoint { call, group, .. }: &Endpoint,
        payload: &Payload,
        rtp: &Arc<Rtp>,
    ) {
        let now = in_samples(datagram.utc);
        // Speech may go to two ports of one address.
        let is_there = |burst: &Open| burst.to.ip() == datagram.to.ip() && burst.call == *call;
        let burst = match self.open.iter().rposition(|burst| is_there(burst) && burst.track.continues(now, rtp)) {
            Some(index) => &mut self.open[index],
            None if !payload.is_speech() || !(self.holders.contains(&rtp.ssrc) || payload.can_begin_a_burst(rtp)) => {
                return;
            }
            None => self.open.push_mut(Open {
                call: call.clone(),
                group: group.clone(),
                sequences: (rtp.sequence, rtp.sequence),
                is_beacon: rtp.beacon.is_some(),
                from: datagram.from,
                to: datagram.to,
                began: datagram.utc,
                last_heard: datagram.utc,
                codec: None,
                stands_for: self
                    .claimants
                    .get(&datagram.from.ip())
                    .copied()
                    .filter(|_| !self.names.contains_key(&rtp.ssrc)),
                track: Track::new(rtp.ssrc, self.keep_speech),
            }),
        };
        burst.track.push(now, rtp, payload);
        if rtp.sequence.wrapping_sub(burst.sequences.1).cast_signed() > 0 {
            burst.sequences.1 = rtp.sequence;
        }
        if payload.is_speech() {
            burst.last_heard = burst.last_heard.max(datagram.utc);
        }
        if let Payload::Speech(coding) = payload {
            burst.codec = Some(coding.name());
        }
    }

    /// A key's replay check has refused it.
    pub fn note_copy(&mut self, datagram: &Captured) {
        if let Some((ssrc, sequence)) = srtp::identity_of(&datagram.bytes)
            && let Some(burst) = self.open.iter_mut().rfind(|burst| burst.track.ssrc == ssrc)
        {
            burst.track.note_copy(in_samples(datagram.utc), sequence);
        }
    }

    /// Those that are over by `now`, or all of them at the end of the capture.
    pub fn take_ended(&mut self, now: Option<Duration>) -> Vec<Burst> {
        let mut ended: Vec<_> = self.open.drain(..self.open.len().saturating_sub(MOST_OPEN)).collect();
        ended.extend(self.open.extract_if(.., |burst| now.is_none_or(|now| burst.is_over(now))));
        ended.into_iter().map(|burst| self.close(burst)).collect()
    }

    fn close(&self, open: Open) -> Burst {
        let Open { call, group, sequences, is_beacon, from, to, began, last_heard, codec, stands_for, mut track } =
            open;
        track.end(0, Ending::Superseded);
        Burst {
            talker: self.names.get(&track.ssrc).or_else(|| self.names.get(&stands_for?)).cloned(),
            ssrc: track.ssrc,
            duration: track.duration(),
            count: track.count(),
            recording: track.into_recording(),
            call,
            group,
            sequences,
            is_beacon,
            ended: last_heard,
            from,
            to,
            began,
            codec,
        }
    }
}
