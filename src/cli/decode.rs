//! `talkaround decode`: explains a capture, or one datagram.

use std::{
    fs::File,
    io::{self, BufWriter, IsTerminal, Read, Write},
    net::IpAddr,
    path::{Path, PathBuf},
    time::{Duration, UNIX_EPOCH},
};

use anyhow::{Context, Result, anyhow};
use serde_json::{Value, json};

use super::{keys, options::UsageError};
use crate::{
    audio::wav,
    engine::Captured,
    inspection::{self, Dossier},
    text::printable,
    trace::{
        Filter,
        capture::{self, Burst, Finding, Sieve},
    },
    vocabulary::{json_line, timestamp},
    wire::{Body, Channel, DecodeError, Packet, Signal, dissect, rtcp::Report},
};

/// A smaller capture is done before progress would be of use.
const WORTH_PROGRESS: u64 = 32 << 20;

#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("what").required(true).args(["file", "monp", "floor", "control", "sip"]))]
pub(super) struct Args {
    /// A pcap or pcapng file, or - for standard input
    file: Option<PathBuf>,
    /// One call control datagram, in hexadecimal
    #[arg(long, value_name = "HEX")]
    monp: Option<String>,
    /// One off-network floor control datagram, in hexadecimal
    #[arg(long, value_name = "HEX")]
    floor: Option<String>,
    /// One on-network floor control or MCPC datagram, in hexadecimal
    #[arg(long, value_name = "HEX")]
    control: Option<String>,
    /// One SIP message, in hexadecimal
    #[arg(long, value_name = "HEX")]
    sip: Option<String>,
    /// Print one JSON object for each message
    #[arg(long)]
    json: bool,
    /// Print one line for each message, without its fields
    #[arg(long, conflicts_with = "json")]
    brief: bool,
    /// Only messages with each of these words in their name, sender, group or notes, and no word after -
    #[arg(long, value_name = "WORDS", requires = "file", allow_hyphen_values = true)]
    filter: Option<String>,
    /// Save each burst of speech as a WAV file in this folder
    #[arg(long, value_name = "FOLDER", requires = "file")]
    wav: Option<PathBuf>,
    /// Group keys, for a capture of protected calls
    #[arg(long, value_name = "FILE", requires = "file")]
    keys: Option<PathBuf>,
}

pub(super) fn run(args: &Args) -> Result<()> {
    let mut printer = Printer { out: BufWriter::new(io::stdout().lock()), args };
    let given = [
        (Channel::Monp, &args.monp),
        (Channel::Floor, &args.floor),
        (Channel::Control, &args.control),
        (Channel::Sip, &args.sip),
    ];
    let outcome = match (&args.file, given.into_iter().find_map(|(channel, hex)| Some((channel, hex.as_ref()?)))) {
        (Some(path), _) => printer.capture(path),
        (_, Some((channel, hex))) => printer.datagram(channel, hex),
        _ => Ok(()),
    };
    printer.out.flush()?;
    outcome
}

struct Printer<'a, W> {
    out: W,
    args: &'a Args,
}

fn time(utc: Duration) -> String {
    timestamp(UNIX_EPOCH + utc)
}

impl<W: Write> Printer<'_, W> {
    fn datagram(&mut self, channel: Channel, text: &str) -> Result<()> {
        let digits = text.trim().trim_start_matches("0x").replace(|c: char| c.is_whitespace() || c == ':', "");
        let bytes =
            hex::decode(digits).map_err(|error| UsageError(format!("the datagram is not hexadecimal: {error}")))?;
        let mut outcome = Ok(());
        let channel =
            if channel == Channel::Floor && Packet::is_surely_on_network(&bytes) { Channel::Control } else { channel };
        for packet in Packet::decode(channel, &bytes) {
            match packet {
                Ok(packet) => self.message(None, &packet)?,
                Err(error @ DecodeError::Missing("user_id")) => {
                    outcome = Err(anyhow!("malformed: {error}; if it is between a client and a server, use --control"));
                }
                Err(error) => outcome = Err(anyhow!("malformed: {error}")),
            }
        }
        outcome
    }

    fn capture(&mut self, path: &Path) -> Result<()> {
        let keys = keys::load(self.args.keys.as_deref())?;
        let source: Box<dyn Read> = if path.as_os_str() == "-" {
            Box::new(io::stdin().lock())
        } else {
            let file = File::open(path).with_context(|| format!("{} cannot be read", path.display()))?;
            Box::new(Progress { size: file.metadata()?.len(), file, read: 0 })
        };
        let mut sieve = Sieve::new(Filter::new(self.args.filter.as_deref().unwrap_or_default()));
        let options = capture::Options { keeps_speech: self.args.wav.is_some(), keys };
        let summary = capture::read(source, options, |finding| match finding {
            _ if !sieve.passes(&finding) => Ok(()),
            Finding::Message(datagram, packet, _) => self.message(Some(datagram), &packet),
            Finding::Malformed(datagram, error) => self.malformed(datagram, &error),
            Finding::Burst(burst) => self.burst(burst),
        });
        let summary = summary.map_err(|error| match error {
            capture::Error::Output(error) => error.into(),
            error => anyhow!("{}: {error}", path.display()),
        })?;
        let capture::Summary { frames, messages, malformed, speech_packets, warnings, oddities } = summary;
        for (address, dossier) in oddities.iter().filter(|(address, dossier)| sieve.passes_oddities(*address, dossier))
        {
            self.dossier(*address, dossier)?;
        }
        self.out.flush()?;
        let mut err = io::stderr();
        for warning in warnings {
            writeln!(err, "warning: {}", printable(&warning))?;
        }
        writeln!(
            err,
            "{frames} frames: {messages} messages, {speech_packets} packets of speech, {malformed} malformed"
        )?;
        Ok(())
    }

    /// Prints `object` or `line`, after the datagram's time and addresses.
    fn print(&mut self, datagram: Option<&Captured>, object: impl FnOnce() -> Value, line: &str) -> io::Result<()> {
        if self.args.json {
            let mut whole = datagram.map_or(json!({}), |it| json!({"utc": time(it.utc), "from": it.from, "to": it.to}));
            if let (Value::Object(whole), Value::Object(object)) = (&mut whole, object()) {
                whole.extend(object);
            }
            return writeln!(self.out, "{}", json_line(&whole));
        }
        let place = datagram.map(|it| format!("{} {} > {}  ", time(it.utc), it.from, it.to)).unwrap_or_default();
        writeln!(self.out, "{place}{}", printable(line))
    }

    fn message(&mut self, datagram: Option<&Captured>, packet: &Packet) -> io::Result<()> {
        match &packet.body {
            Body::Signal(signal) => self.signal(datagram, signal, packet),
            Body::Report(report) => self.report(datagram, report),
            // It is told of a burst at a time.
            Body::Speech(_) => Ok(()),
        }
    }

    fn report(&mut self, datagram: Option<&Captured>, report: &Report) -> io::Result<()> {
        let kind = if report.sent.is_some() { "sender" } else { "receiver" };
        let name = report.user.as_ref().map_or("", |user| user.short());
        let mut line = format!("RTCP {kind} report {} {name}", report.ssrc);
        for heard in &report.heard {
            let percent = heard.percent_lost();
            line += &format!(", lost {percent:.0}% of {}", heard.ssrc);
        }
        let fields = json!({"ssrc": report.ssrc, "user_id": report.user, "report": kind});
        self.print(datagram, || json!({"message": "RTCP", "fields": fields}), &line)
    }

    fn signal(&mut self, datagram: Option<&Captured>, signal: &Signal, packet: &Packet) -> io::Result<()> {
        let notes = packet.notes().examples();
        let object = || {
            let mut object = json!(signal);
            if let Some(subtype) = object.get_mut("subtype") {
                // As it was sent, with any request for an acknowledgement.
                *subtype = (packet.octets[0] & 0x1f).into();
            }
            if !notes.is_empty() {
                object["notes"] = json!(notes);
            }
            object
        };
        self.print(datagram, object, &signal.summary())?;
        if self.args.json {
            return Ok(());
        }
        if let Signal::Sip(message) = signal {
            for line in message.lines().iter().filter(|_| !self.args.brief) {
                writeln!(self.out, "    {}", printable(line))?;
            }
        } else if !self.args.brief {
            for (name, value, _) in dissect(packet) {
                for (row, text) in value.lines().enumerate() {
                    writeln!(self.out, "    {:<24}{}", if row == 0 { name } else { "" }, printable(text))?;
                }
            }
        }
        for note in &notes {
            writeln!(self.out, "    note: {}", printable(note))?;
        }
        Ok(())
    }

    fn malformed(&mut self, datagram: &Captured, error: &DecodeError) -> io::Result<()> {
        let object =
            || json!({"message": "MALFORMED", "reason": error.to_string(), "hex": hex::encode(&datagram.bytes)});
        self.print(Some(datagram), object, &format!("MALFORMED: {error}"))
    }

    /// The list that a tester sends to a vendor.
    fn dossier(&mut self, address: IpAddr, dossier: &Dossier) -> io::Result<()> {
        if !self.args.json {
            writeln!(self.out, "\nOddities of {}", printable(&dossier.title(address)))?;
        }
        for &inspection::Finding { rule, count, ref example, utc, from, to, ref octets } in &dossier.findings {
            if self.args.json {
                let fields = json!({
                    "name": rule.name(),
                    "clause": rule.clause(),
                    "text": rule.complaint(),
                    "count": count,
                    "example": example,
                    "user_ids": dossier.users,
                });
                let object = json!({"message": "ODDITY", "fields": fields, "hex": hex::encode(octets)});
                self.print(Some(&Captured::udp(utc, from, to, Vec::new())), || object, "")?;
            } else {
                writeln!(self.out, "  It {} ({}; {}).", rule.complaint(), rule.clause(), rule.name())?;
                writeln!(self.out, "    Seen {count}×, first at {} to {to}: {}", time(utc), printable(example))?;
            }
        }
        Ok(())
    }

    fn burst(&mut self, burst: Burst) -> io::Result<()> {
        let packets = burst.count.received;
        let lost = burst.count.lost();
        let seconds = burst.duration.as_secs_f64();
        let talker = burst.talker.as_ref();
        let figures = burst.figures();
        let mut saved = None;
        if let Some((folder, recording)) = self.args.wav.as_ref().zip(burst.recording) {
            let path = wav::save_burst(folder, UNIX_EPOCH + burst.began, &burst.call, talker, recording.into_samples());
            saved = Some(path.map_err(io::Error::other)?.display().to_string());
        }
        let name = talker.map_or_else(|| burst.ssrc.to_string(), |talker| talker.short().into());
        let file = saved.as_ref().map(|path| format!(", saved as {path}")).unwrap_or_default();
        let line = format!("RTP burst by {name} on {}: {figures}{file}", burst.call);
        let fields = json!({
            "ssrc": burst.ssrc,
            "user_id": talker,
            "seconds": seconds,
            "packets": packets,
            "lost": lost,
            "codec": burst.codec,
            "wav": saved,
        });
        let start = Captured::udp(burst.began, burst.from, burst.to, Vec::new());
        self.print(Some(&start), || json!({"message": "RTP", "fields": fields}), &line)
    }
}

/// Shows on standard error how much of a file has been read.
struct Progress {
    file: File,
    size: u64,
    read: u64,
}

impl Read for Progress {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read(buffer)?;
        let in_place = io::stderr().is_terminal() && !io::stdout().is_terminal();
        let step = if in_place { 1 } else { 10 };
        let percent = |read: u64| read * 100 / self.size.max(1) / step * step;
        let before = percent(self.read);
        let after = percent(self.read + length as u64);
        self.read += length as u64;
        if self.size >= WORTH_PROGRESS && after > before {
            write!(io::stderr(), "{after}% read{}", if in_place && after < 100 { '\r' } else { '\n' })?;
        }
        Ok(length)
    }
}
