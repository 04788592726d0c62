//! What the ladder is made of, whether it comes from a live client, a log or a capture.

use std::{
    borrow::Cow,
    fs::File,
    io::{BufRead, BufReader},
    net::SocketAddr,
    path::Path,
    sync::Arc,
    time::{SystemTime, UNIX_EPOCH},
};

use serde_json::Value;

use super::{
    capture::{self, Finding},
    log,
};
use crate::{
    config::{Error, Keys},
    vocabulary::{EventKind, Scope},
    wire::{Body, GroupId, Signal, UserId},
};

/// A live client's words are constants, and a log's are not.
pub(crate) type Words = Cow<'static, str>;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Way {
    Sent {
        to: SocketAddr,
    },
    Received {
        from: SocketAddr,
    },
    /// Between two others, in a capture.
    Overheard {
        from: SocketAddr,
        to: SocketAddr,
    },
}

pub(crate) enum Step {
    Message {
        way: Way,
        signal: Arc<Signal>,
        scope: Option<Scope>,
        octets: Arc<[u8]>,
        notes: Vec<String>,
        is_withheld: bool,
    },
    Malformed {
        way: Way,
        reason: String,
        octets: Arc<[u8]>,
    },
    /// A burst in a capture.
    Speech {
        way: Way,
        scope: Option<Scope>,
        summary: String,
    },
    Transition {
        trigger: Words,
        machine: Words,
        clause: Words,
        from: Words,
        to: Words,
    },
    Departure {
        trigger: Words,
        name: Words,
    },
    Ignored {
        trigger: Words,
        reason: Words,
    },
    Marker(String),
}

impl Step {
    pub fn of(event: &EventKind) -> Option<Self> {
        let message =
            |way, signal: &Arc<Signal>, scope: &Option<Scope>, octets: &Arc<[u8]>, notes: &[String]| Self::Message {
                way,
                signal: signal.clone(),
                scope: scope.clone(),
                octets: octets.clone(),
                notes: notes.into(),
                is_withheld: matches!(event, EventKind::Withheld { .. }),
            };
        Some(match event {
            EventKind::Sent { signal, scope, address, octets }
            | EventKind::Withheld { signal, scope, address, octets, outgoing: true } => {
                message(Way::Sent { to: *address }, signal, scope, octets, &[])
            }
            EventKind::Withheld { signal, scope, address, octets, .. } => {
                message(Way::Received { from: *address }, signal, scope, octets, &[])
            }
            EventKind::Received { signal, scope, address, octets, notes } => {
                message(Way::Received { from: *address }, signal, scope, octets, notes)
            }
            EventKind::Malformed { address, reason, octets } => Self::Malformed {
                way: Way::Received { from: *address },
                reason: reason.clone(),
                octets: octets.clone(),
            },
            &EventKind::Transition { trigger, machine, clause, from, to, .. } => Self::Transition {
                trigger: trigger.into(),
                machine: machine.into(),
                clause: clause.into(),
                from: from.into(),
                to: to.into(),
            },
            &EventKind::Departure { name, trigger } => Self::Departure { trigger: trigger.into(), name: name.into() },
            &EventKind::Ignored { trigger, reason } => Self::Ignored { trigger: trigger.into(), reason: reason.into() },
            EventKind::Marker { text } => Self::Marker(text.clone()),
            _ => return None,
        })
    }

    fn logged(event: &Value) -> Option<Self> {
        let text = |field: &str| event[field].as_str().unwrap_or_default();
        let words = |field| Words::from(text(field).chars().take(200).collect::<String>());
        let octets = || hex::decode(text("hex")).ok().map(Arc::<[u8]>::from);
        let address = || text("address").parse().ok();
        Some(match text("event") {
            kind @ ("sent" | "received" | "withheld") => {
                let is_outgoing = kind == "sent" || event["outgoing"] == true;
                let way = if is_outgoing { Way::Sent { to: address()? } } else { Way::Received { from: address()? } };
                let octets = octets()?;
                let packet = log::packet_in(text("message"), &octets)?;
                let notes = if is_outgoing { Vec::new() } else { packet.notes().examples() };
                let Body::Signal(signal) = packet.body else { return None };
                // The first release gave the group only among a message's fields.
                let group = event["group"].as_str().or(event["fields"]["group_id"].as_str()).map(GroupId::verbatim);
                let scope = event["peer"]
                    .as_str()
                    .map(|peer| Scope::Private(UserId::verbatim(peer)))
                    .or(group.map(Scope::Group));
                Self::Message { way, signal, scope, octets, notes, is_withheld: kind == "withheld" }
            }
            "malformed" => Self::Malformed {
                way: Way::Received { from: address()? },
                reason: words("reason").into(),
                octets: octets()?,
            },
            "transition" => Self::Transition {
                trigger: words("trigger"),
                machine: words("machine"),
                clause: words("clause"),
                from: words("from"),
                to: words("to"),
            },
            "departure" => Self::Departure { trigger: words("trigger"), name: words("name") },
            "ignored" => Self::Ignored { trigger: words("trigger"), reason: words("reason") },
            "marker" => Self::Marker(words("text").into()),
            "ready" => Self::Marker(format!("the log of {} begins", UserId::verbatim(text("user")).short())),
            _ => return None,
        })
    }
}

struct LogReader<F>(F);

impl<F: FnMut(SystemTime, Step)> log::Reader for LogReader<F> {
    fn take(&mut self, json: &str, line: u64) -> Result<bool, log::Error> {
        let event: Value = serde_json::from_str(json).unwrap_or_default();
        let Some(utc) = event["utc"].as_str().and_then(log::time) else {
            return Ok(false);
        };
        log::check_format(event["format"].as_f64().filter(|_| event["event"] == "ready"), line)?;
        if let Some(step) = Step::logged(&event) {
            self.0(utc, step);
        }
        Ok(true)
    }
}

/// Gives `take` each step of a log or a capture, with its time. Returns the warnings.
pub(crate) fn read_steps(path: &Path, keys: Keys, take: impl FnMut(SystemTime, Step)) -> Result<Vec<String>, Error> {
    let file = File::open(path).map_err(|error| Error::new(log::Error::from(error)));
    file.and_then(|file| steps_in(BufReader::new(file), keys, take)).map_err(|error| error.in_file(path))
}

pub(crate) fn steps_in(
    mut source: impl BufRead,
    keys: Keys,
    mut take: impl FnMut(SystemTime, Step),
) -> Result<Vec<String>, Error> {
    if !source.fill_buf().is_ok_and(capture::is_a_capture) {
        return log::read(source, &mut LogReader(take)).map_err(Error::new);
    }
    let summary = capture::read(source, capture::Options { keys, ..Default::default() }, |finding| {
        match finding {
            Finding::Message(datagram, packet, scope) => {
                let Body::Signal(signal) = &packet.body else { return Ok(()) };
                let way = Way::Overheard { from: datagram.from, to: datagram.to };
                if let Some((signal, octets)) = signal.for_trace(&packet.octets) {
                    let notes = packet.notes().examples();
                    take(
                        UNIX_EPOCH + datagram.utc,
                        Step::Message { way, signal, scope, octets, notes, is_withheld: false },
                    );
                }
            }
            Finding::Malformed(datagram, error) => {
                let way = Way::Overheard { from: datagram.from, to: datagram.to };
                let octets = datagram.bytes[..].into();
                take(UNIX_EPOCH + datagram.utc, Step::Malformed { way, reason: error.to_string(), octets });
            }
            Finding::Burst(burst) => {
                let way = Way::Overheard { from: burst.from, to: burst.to };
                take(
                    UNIX_EPOCH + burst.began,
                    Step::Speech { way, summary: burst.figures(), scope: burst.group.map(Scope::Group) },
                );
            }
        }
        Ok(())
    });
    Ok(summary.map_err(Error::new)?.warnings)
}
