//! Copies of datagrams: for a capture file, and for a tester who wants one only once something has happened.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        mpsc::{SyncSender, TrySendError},
    },
    time::Duration,
};

use crate::{
    net::{Arrival, Header},
    ring::Ring,
    vocabulary::EventKind,
    wire::{Channel, Transport, sip},
};

/// In octets: tens of thousands of messages, and several minutes of speech.
const SIGNALLING: usize = 16 << 20;
const MEDIA: usize = 4 << 20;

/// One datagram, or a piece of a TCP stream, as it left or arrived.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Captured {
    /// Since 1970.
    pub utc: Duration,
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub transport: Transport,
    pub header: Header,
    pub bytes: Vec<u8>,
}

impl Captured {
    pub fn of_arrival(utc: Duration, arrival: &Arrival) -> Self {
        let &Arrival { from, to, header, .. } = arrival;
        Self { utc, from, to, transport: arrival.transport(), header, bytes: arrival.bytes.clone() }
    }

    /// A UDP datagram of whose header nothing is known.
    pub fn udp(utc: Duration, from: SocketAddr, to: SocketAddr, bytes: Vec<u8>) -> Self {
        Self { utc, from, to, transport: Transport::Udp, header: Header::default(), bytes }
    }
}

/// Signalling and media are kept apart, so that speech cannot push out a message.
pub(super) type Recent = Ring<Arc<Captured>, 2>;

pub(super) struct Capture {
    file: Option<SyncSender<Captured>>,
    recent: Option<Recent>,
    has_missed_any: bool,
}

impl Capture {
    pub fn new(file: Option<SyncSender<Captured>>, keeps_recent: bool) -> Self {
        Self { file, recent: keeps_recent.then(|| Ring::new([SIGNALLING, MEDIA])), has_missed_any: false }
    }

    pub fn is_wanted(&self) -> bool {
        self.file.is_some() || self.recent.is_some()
    }

    /// Returns a warning the first time that the file has to go without one.
    pub fn keep(&mut self, channel: Channel, mut datagram: Captured) -> Option<EventKind> {
        if channel == Channel::Sip {
            sip::blank_secrets(&mut datagram.bytes);
        }
        let is_missed = |file: &SyncSender<_>| matches!(file.try_send(datagram.clone()), Err(TrySendError::Full(_)));
        let is_first_miss =
            self.file.as_ref().is_some_and(is_missed) && !std::mem::replace(&mut self.has_missed_any, true);
        if let Some(recent) = &mut self.recent {
            let is_media = matches!(channel, Channel::Speech | Channel::Reports);
            recent.push(is_media.into(), size_of::<Captured>() + datagram.bytes.len(), Arc::new(datagram));
        }
        is_first_miss.then(|| EventKind::warning("the capture file is missing packets, because its disk is too slow"))
    }

    pub fn recent(&self) -> Option<Recent> {
        self.recent.clone()
    }
}
