//! A datagram's way between the sockets and call control: past the group's key, through any
//! impairment, into the link figures, and into the trace.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use fastrand::Rng;

use super::{
    Identity, Options,
    guard::{Admission, Guard},
    impairer::{Impairer, Passage},
    io::{Outbox, Output, Purpose, Transmit},
    reception::Reception,
    repair::{Feedback, Need, Protection},
};
use crate::{
    audio::Order,
    config::Settings,
    inspection::{Dossier, Finding, Inspector, Sighting},
    net::Arrival,
    protocol::{Calls, Datagram, Moment, earliest},
    vocabulary::{EventKind, Priority, Scope},
    wire::{Body, Channel, Packet, Signal, Ssrc, UserId, monp::IeiBase, rtcp, srtp},
};

/// Several reports' worth of silence.
const NAMESAKE_GONE: Duration = Duration::from_secs(30);

fn scope_of_outgoing(signal: &Signal, datagram: &Datagram, calls: &dyn Calls) -> Option<Scope> {
    calls.scope_of(signal, datagram.to.ip(), datagram.flow.map_or(datagram.to, |flow| flow.local))
}

/// Speech meets an impairment before the group's key, or the replay check would refuse the repeat of
/// a packet that the impairment lost. The rest meets it after, so that it can be dropped by name.
fn is_impaired_unopened(arrival: &Arrival) -> bool {
    arrival.channel == Channel::Speech && !rtcp::is_rtcp(&arrival.bytes)
}

/// What is to be taken in, in order: nothing, one datagram, or one that the key had held back and then another.
pub(super) type Admitted = [Option<Arc<Arrival>>; 2];

pub(super) struct Traffic {
    iei_base: IeiBase,
    is_traced: bool,
    guard: Guard,
    /// `None` if there is no trace.
    inspector: Option<Inspector>,
    impairer: Impairer,
    /// `None` if RTCP is off.
    reception: Option<Reception>,
    /// `None` if repair is off.
    need: Option<Need>,
    /// Where another client with our name was last heard, and when.
    namesake: Option<(IpAddr, Moment)>,
}

impl Traffic {
    pub fn new(settings: &Settings, options: Options, identity: &Identity, random: &mut Rng) -> Self {
        Self {
            iei_base: settings.readings.iei,
            is_traced: options.traces,
            guard: Guard::new(settings.keys.clone(), identity.me.clone(), identity.nonces),
            inspector: options.traces.then(|| Inspector::for_user(identity.me.clone())),
            impairer: Impairer::new(settings.impair.clone(), random.fork()),
            reception: options.reports.then(|| Reception::new(random.fork())),
            need: (options.reports && settings.audio.repair && !settings.general.strict).then(Need::default),
            namesake: None,
        }
    }

    pub fn impairer(&self) -> &Impairer {
        &self.impairer
    }

    pub fn impairer_mut(&mut self) -> &mut Impairer {
        &mut self.impairer
    }

    pub fn guard(&self) -> &Guard {
        &self.guard
    }

    pub fn oddities(&self) -> Vec<(IpAddr, Dossier)> {
        self.inspector.iter().flat_map(Inspector::dossiers).map(|(address, it)| (address, it.clone())).collect()
    }

    pub fn namesake(&self, now: Moment) -> Option<IpAddr> {
        self.namesake.filter(|&(_, heard)| now.since(heard) < NAMESAKE_GONE).map(|(address, _)| address)
    }

    // Out.

    pub fn send(&mut self, datagram: Datagram, calls: &dyn Calls, out: &mut Outbox) {
        if let (Some(reception), Body::Speech(rtp)) = (&mut self.reception, &datagram.body)
            && let Some((coding, _)) = calls.coding()
        {
            reception.note_sent(out.now, rtp, coding.codec().clock_rate());
        }
        if let (Body::Report(_), Some(group), None) = (&datagram.body, &datagram.group, datagram.flow)
            && self.is_traced
        {
            out.emit(EventKind::Reported { group: group.clone() });
        }
        self.send_through_impairment(datagram, calls, out);
    }

    /// Sends a packet of speech again. The link figures leave it out.
    pub fn repeat(&mut self, datagram: Datagram, calls: &dyn Calls, out: &mut Outbox) {
        if let Some(need) = &mut self.need {
            need.note_repeat();
        }
        self.send_through_impairment(datagram, calls, out);
    }

    fn send_through_impairment(&mut self, datagram: Datagram, calls: &dyn Calls, out: &mut Outbox) {
        if self.impairer.is_idle() {
            return self.transmit(datagram, calls, out);
        }
        let is_admitted = self.impairer.admit(out.now.moment, datagram.body.name(), &Passage::Out(datagram.clone()));
        if !is_admitted
            && let Body::Signal(signal) = &datagram.body
            && let Some((signal, octets)) = signal.for_trace(&signal.encode(self.iei_base))
        {
            let scope = scope_of_outgoing(&signal, &datagram, calls);
            out.emit(EventKind::Withheld { octets, scope, signal, address: datagram.to, outgoing: true });
        }
    }

    pub fn transmit(&mut self, datagram: Datagram, calls: &dyn Calls, out: &mut Outbox) {
        let octets = datagram.body.encode(self.iei_base);
        let channel = datagram.body.channel();
        let event = match &datagram.body {
            Body::Signal(signal) if self.is_traced => signal.for_trace(&octets).map(|(signal, octets)| {
                let scope = scope_of_outgoing(&signal, &datagram, calls);
                Box::new(EventKind::Sent { signal, scope, address: datagram.to, octets })
            }),
            _ => None,
        };
        let Datagram { to, flow, group, packet_priority, .. } = datagram;
        let purpose = Purpose::Traffic(channel, to);
        match self.guard.seal(group.as_ref(), channel, octets) {
            Some(octets) => out.push(Output::Send(Transmit { to, flow, octets, packet_priority, purpose, event })),
            None => out.emit(EventKind::warning("the group key's counters have run out; restart talkaround")),
        }
    }

    // In.

    /// Takes a datagram past any impairment and its group's key.
    pub fn admit(&mut self, arrival: &Arc<Arrival>, calls: &dyn Calls, out: &mut Outbox) -> Admitted {
        if is_impaired_unopened(arrival) && !self.lets_in(arrival, calls, out) {
            return [None, None];
        }
        self.open(arrival, calls, out)
    }

    /// The same for one that an impairment has just let go.
    pub fn admit_delayed(&mut self, arrival: Arc<Arrival>, calls: &dyn Calls, out: &mut Outbox) -> Admitted {
        if is_impaired_unopened(&arrival) { self.open(&arrival, calls, out) } else { [Some(arrival), None] }
    }

    fn open(&mut self, arrival: &Arc<Arrival>, calls: &dyn Calls, out: &mut Outbox) -> Admitted {
        match self.guard.admit(arrival, calls, out) {
            Admission::Only(arrivals) => {
                arrivals.map(|opened| opened.filter(|it| is_impaired_unopened(it) || self.lets_in(it, calls, out)))
            }
            Admission::Copy => {
                if let Some((reception, (ssrc, sequence))) =
                    self.reception.as_mut().zip(srtp::identity_of(&arrival.bytes))
                {
                    reception.note_copy(out.now.moment, ssrc, sequence);
                }
                [None, None]
            }
        }
    }

    /// Returns whether it is to be taken in at once. Otherwise it is lost, or held back.
    fn lets_in(&mut self, arrival: &Arc<Arrival>, calls: &dyn Calls, out: &mut Outbox) -> bool {
        if self.impairer.is_idle() {
            return true;
        }
        let first = arrival.packets().first().and_then(|packet| packet.as_ref().ok());
        let name = first.map_or("", |packet| packet.body.name());
        let is_admitted = self.impairer.admit(out.now.moment, name, &Passage::In(arrival.clone()));
        if !is_admitted
            && let Some(Packet { body: Body::Signal(signal), octets, .. }) = first
            && let Some((signal, octets)) = signal.for_trace(octets)
        {
            let scope = calls.scope_of(&signal, arrival.from.ip(), arrival.to);
            out.emit(EventKind::Withheld { signal, scope, address: arrival.from, octets, outgoing: false });
        }
        false
    }

    /// Notes a datagram that is being taken in, and whatever in it cannot be read.
    pub fn note_arrival(&mut self, arrival: &Arc<Arrival>, calls: &dyn Calls, out: &mut Outbox) {
        self.inspect(arrival, calls, out);
        if self.is_traced {
            out.push(Output::TookIn(arrival.clone()));
        }
        if let Some(error) = arrival.packets().iter().find_map(|packet| packet.as_ref().err()) {
            let octets = arrival.octets_for_trace();
            out.emit(EventKind::Malformed { address: arrival.from, reason: error.to_string(), octets });
        }
        // Floor requests come 120 ms before speech, which is time enough to open the speaker.
        if matches!(arrival.channel, Channel::Floor | Channel::Control) && arrival.packets().iter().any(Result::is_ok) {
            out.audio(Order::Warm);
        }
    }

    fn inspect(&mut self, arrival: &Arrival, calls: &dyn Calls, out: &mut Outbox) {
        // The rules are those of off-network radios.
        let Some(inspector) = self.inspector.as_mut().filter(|_| arrival.flow.is_none()) else { return };
        let &Arrival { channel, from, to, .. } = arrival;
        let sighting = Sighting { now: out.now.moment.0, utc: out.now.utc, channel, from, to, octets: &arrival.bytes };
        for packet in arrival.packets() {
            let payload = match packet {
                Ok(Packet { body: Body::Speech(rtp), .. }) => calls.payload_of(from.ip(), to, rtp),
                _ => None,
            };
            let Some((dossier, new)) = inspector.inspect(&sighting, packet.as_ref(), payload) else { continue };
            for Finding { rule, example, .. } in new {
                out.emit(EventKind::Oddity {
                    address: from.ip(),
                    user: dossier.users.first().filter(|_| dossier.users.len() == 1).cloned(),
                    name: rule.name(),
                    clause: rule.clause(),
                    text: rule.complaint(),
                    example: example.clone(),
                });
            }
        }
    }

    /// Notes one of its messages, before call control has it. Returns whether its sender has our name.
    pub fn note_packet(&mut self, arrival: &Arrival, packet: &Packet, calls: &dyn Calls, out: &mut Outbox) -> bool {
        let sender = match (&packet.body, &mut self.reception) {
            (Body::Signal(signal), _) => {
                if self.is_traced
                    && let Some((signal, octets)) = signal.for_trace(&packet.octets)
                {
                    out.emit(EventKind::Received {
                        scope: calls.scope_of(&signal, arrival.from.ip(), arrival.to),
                        signal,
                        address: arrival.from,
                        octets,
                        notes: packet.notes().examples(),
                    });
                }
                signal.sender()
            }
            (Body::Speech(rtp), Some(reception)) => {
                if let Some(payload) = calls.payload_of(arrival.from.ip(), arrival.to, rtp) {
                    reception.note_speech(out.now, arrival.to, rtp, payload);
                    if self.need.is_some() && rtp.beacon.is_none() {
                        reception.report_loss_early(rtp.ssrc, out.now.moment);
                    }
                }
                None
            }
            (Body::Report(report), Some(reception)) => {
                let quality = reception.note_report(out.now, calls.ssrc(), report);
                if let Some((need, heard)) =
                    self.need.as_mut().zip(report.heard.iter().find(|it| it.ssrc == calls.ssrc()))
                {
                    let feedback = Feedback {
                        listener: report.ssrc,
                        loss: heard.percent_lost() / 100.0,
                        highest_sequence: heard.highest_sequence,
                        round_trip: quality.round_trip_ms.map(|ms| Duration::from_millis(ms as u64)),
                    };
                    need.note_feedback(feedback, out.now.moment);
                }
                if let Some(user) = report.user.clone() {
                    out.emit(EventKind::Link { user, quality });
                }
                report.user.as_ref()
            }
            (_, None) => None,
        };
        self.note_sender(sender, arrival.from, calls.me(), out.now.moment)
    }

    fn note_sender(&mut self, sender: Option<&UserId>, from: SocketAddr, me: &UserId, now: Moment) -> bool {
        let is_namesake = sender == Some(me);
        if is_namesake {
            self.namesake = Some((from.ip(), now));
        }
        is_namesake
    }

    // Repair.

    pub fn note_spoken(&mut self, span: Duration) {
        if let Some(need) = &mut self.need {
            need.note_speech(span);
        }
    }

    /// What our speech needs now. The user is told of any change.
    pub fn review_protection(&mut self, calls: &dyn Calls, out: &mut Outbox) -> Protection {
        let Some(need) = &mut self.need else { return Protection::default() };
        let most = Protection::most_for(calls.coding().map(|(coding, _)| coding));
        let (protection, news) = need.review(calls.is_talk_urgent(), most, out.now.moment);
        if let Some(cause) = news.filter(|_| self.is_traced) {
            out.emit(EventKind::Repair { repeats: protection.repeats(), cause });
        }
        protection
    }

    /// How long a talker's repeats are worth waiting for. `claim` is its call's, on the speaker.
    pub fn repeat_lag(&self, ssrc: Ssrc, claim: Option<Priority>, now: Moment) -> Duration {
        let reception = self.reception.as_ref().filter(|_| self.need.is_some());
        reception.map_or(Duration::ZERO, |it| it.repeat_lag(ssrc, claim > Some(Priority::Basic), now))
    }

    /// How many of a talker's packets have come only as repeats.
    pub fn repaired(&self, ssrc: Ssrc) -> u64 {
        self.reception.as_ref().map_or(0, |reception| reception.repaired(ssrc))
    }

    // Link figures.

    pub fn note_end_of_burst(&mut self, ssrc: Ssrc, calls: &dyn Calls, out: &mut Outbox) {
        if let Some((reception, user)) = self.reception.as_mut().zip(calls.user_of(ssrc)) {
            out.emit(EventKind::Link { user: user.clone(), quality: reception.take_quality(ssrc) });
        }
    }

    pub fn follow_calls(&mut self, calls: &dyn Calls, now: Moment) {
        if let Some(reception) = &mut self.reception {
            reception.follow_calls(now, calls.wants_reports());
        }
    }

    pub fn bring_report_forward(&mut self, now: Moment) {
        if let Some(reception) = &mut self.reception {
            reception.bring_report_forward(now);
        }
    }

    /// Our RTCP, once for each call, if it is due.
    pub fn take_reports(&mut self, calls: &dyn Calls, out: &mut Outbox) -> Vec<Datagram> {
        let Some(reception) = &mut self.reception else { return Vec::new() };
        let Some(report) = reception.take_due_report(out.now, calls.ssrc(), calls.me()) else { return Vec::new() };
        // The talker's own reports prompt new figures, but on such a link they may not come.
        for heard in report.heard.iter().filter(|heard| heard.fraction_lost > 0) {
            if let Some((user, quality)) = calls.user_of(heard.ssrc).zip(reception.interim_quality(heard.ssrc)) {
                out.emit(EventKind::Link { user: user.clone(), quality });
            }
        }
        calls.address_report(&report)
    }

    pub fn deadline(&self) -> Option<Moment> {
        earliest([self.impairer.deadline(), self.reception.as_ref().and_then(Reception::deadline)])
    }
}
