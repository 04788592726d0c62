//! A datagram's way between the sockets and the protocol, through any impairment.

use std::{
    io::ErrorKind,
    net::SocketAddr,
    sync::{Arc, mpsc::TrySendError},
};

use super::{Captured, task::Task};
use crate::{
    config::Direction,
    net::Arrival,
    protocol::{Datagram, Moment, Talk},
    vocabulary::{Command, EventKind},
    wire::{Body, Channel, DecodeError, Packet, UserId},
};

/// What an impairment may hold back; more is lost.
const MOST_DELAYED: usize = 4096;

#[derive(Clone)]
pub(super) enum Delayed {
    Outgoing(Datagram),
    Incoming(Arc<(Arrival, Vec<Result<Packet, DecodeError>>)>),
}

impl Task {
    /// Passes a datagram on now, later, twice or never.
    fn impair(&mut self, name: &'static str, item: &Delayed) -> bool {
        let (path, spared) = match item {
            Delayed::Outgoing(_) => (&mut self.outgoing, Direction::In),
            Delayed::Incoming(_) => (&mut self.incoming, Direction::Out),
        };
        let now = self.clock.now().moment;
        let arrivals = match () {
            () if !self.in_range => [None, None],
            () if path.settings.direction == spared => [Some(now.0), None],
            () => path.arrivals(&mut self.random, now.0, name),
        };
        for at in arrivals.into_iter().flatten().map(Moment) {
            if at <= now {
                self.pass(item.clone());
            } else if self.delayed.len() < MOST_DELAYED {
                self.delayed.insert(self.delayed.partition_point(|(due, _)| *due <= at), (at, item.clone()));
            }
        }
        arrivals[0].is_some()
    }

    pub(super) fn pass_delayed(&mut self, now: Moment) {
        while let Some((_, item)) = self.delayed.pop_front_if(|(due, _)| *due <= now) {
            self.pass(item);
            self.flush();
        }
    }

    fn pass(&mut self, item: Delayed) {
        match item {
            Delayed::Outgoing(datagram) => self.transmit(datagram),
            Delayed::Incoming(incoming) => self.deliver(&incoming.0, &incoming.1),
        }
    }

    fn capture(&mut self, channel: Channel, from: SocketAddr, to: SocketAddr, bytes: &[u8]) {
        let utc = self.clock.now().utc;
        let captured = || Captured { utc, from, to, bytes: bytes.into() };
        if let Some(recent) = &mut self.recent {
            recent.keep(channel, captured());
        }
        if let Some(Err(TrySendError::Full(_))) = self.capture.as_ref().map(|capture| capture.try_send(captured())) {
            self.complain("the capture file is missing packets, because its disk is too slow".into());
        }
    }

    /// Whoever has our name sees the same of us, as soon as a message or a report of ours names us.
    fn notice_namesake(&mut self, user: Option<&UserId>, from: SocketAddr) {
        if user == Some(self.client.me()) {
            self.namesake = Some((from.ip(), self.clock.now().moment));
            let address = from.ip();
            self.complain(format!(
                "another client, at {address}, has our name; give one of the two another with --user"
            ));
        }
    }

    pub(super) fn send(&mut self, datagram: Datagram) {
        if let Body::Speech(rtp) = &datagram.body {
            self.reception.note_sent(self.clock.now(), rtp);
        }
        if !self.impair(datagram.body.name(), &Delayed::Outgoing(datagram.clone()))
            && let Body::Signal(signal) = datagram.body
        {
            self.emit(EventKind::Withheld {
                octets: signal.encode(self.settings.readings.iei).into(),
                scope: self.client.scope_of(&signal, datagram.to.ip(), datagram.to),
                signal,
                address: datagram.to,
                outgoing: true,
            });
        }
    }

    fn transmit(&mut self, Datagram { to, body, packet_priority }: Datagram) {
        let (bytes, now) = (body.encode(self.settings.readings.iei), self.clock.now());
        let source = match self.send_bytes(to, &bytes, packet_priority) {
            Ok(source) => source,
            Err(error) => {
                // The user must never believe that they are being heard when they are not.
                if error != ErrorKind::WouldBlock
                    && body.channel() == Channel::Speech
                    && self.client.talk() == Talk::Sending
                {
                    self.client.command(now, &Command::Release);
                    self.refuse(&Command::Press, "speech cannot be sent".into());
                }
                return;
            }
        };
        self.capture(body.channel(), source, to, &bytes);
        if body.channel() == Channel::Monp && to.ip().is_multicast() {
            self.connection.awaiting_echo.get_or_insert(now.moment);
        }
        if let Body::Signal(signal) = body {
            let scope = self.client.scope_of(&signal, to.ip(), to);
            self.emit(EventKind::Sent { signal, scope, address: to, octets: bytes.into() });
        }
    }

    pub(super) fn receive(&mut self, arrival: Arrival) {
        if arrival.to.ip().is_multicast() {
            self.connection.awaiting_echo = None;
        }
        if self.connection.sockets.as_ref().is_none_or(|sockets| sockets.is_our_echo(&arrival)) {
            return;
        }
        let to = arrival.to;
        let (address, packets) = (arrival.from, Packet::decode(arrival.channel, &arrival.bytes));
        let first = packets.first().and_then(|packet| packet.as_ref().ok());
        let (name, first) = (
            first.map_or("", |packet| packet.body.name()),
            first.map(|packet| (packet.body.clone(), packet.octets.clone())),
        );
        if !self.impair(name, &Delayed::Incoming(Arc::new((arrival, packets))))
            && let Some((Body::Signal(signal), octets)) = first
        {
            let scope = self.client.scope_of(&signal, address.ip(), to);
            self.emit(EventKind::Withheld { signal, scope, address, octets, outgoing: false });
        }
        self.flush();
    }

    fn deliver(&mut self, arrival: &Arrival, packets: &[Result<Packet, DecodeError>]) {
        let (now, address) = (self.clock.now(), arrival.from);
        // Timers that are due come first, so that what they cause is not put down to this message.
        self.client.advance(now);
        self.flush();
        self.capture(arrival.channel, address, arrival.to, &arrival.bytes);
        let mut malformed = None;
        for packet in packets {
            let packet = match packet {
                Ok(packet) => packet,
                Err(error) => {
                    malformed.get_or_insert(error);
                    continue;
                }
            };
            match &packet.body {
                Body::Signal(signal) => {
                    self.notice_namesake(signal.sender(), address);
                    self.emit(EventKind::Received {
                        signal: signal.clone(),
                        scope: self.client.scope_of(signal, address.ip(), arrival.to),
                        address,
                        octets: packet.octets.clone(),
                        notes: packet.notes.clone(),
                    });
                }
                Body::Speech(rtp) => {
                    self.connection.last_speech = now.moment;
                    self.reception.note_speech(now, rtp);
                }
                Body::Report(report) => {
                    self.notice_namesake(report.user.as_ref(), address);
                    let quality = self.reception.note_report(now, self.client.ssrc(), report);
                    report.user.clone().into_iter().for_each(|user| self.emit(EventKind::Link { user, quality }));
                }
            }
            self.client.receive(now, address.ip(), arrival.to, &packet.body);
            self.flush();
        }
        if let Some(error) = malformed {
            self.emit(EventKind::Malformed {
                address,
                reason: error.to_string(),
                octets: arrival.bytes.as_slice().into(),
            });
        }
    }
}
